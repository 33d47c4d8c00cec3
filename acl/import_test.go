package acl_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

const rulesFile = `{"format": 1, "rules": [
{"entity": "projects", "name": "Zoë 🙂", "permissions": ["read"], "principals": ["group:eng"]},
{"entity": "Document", "name": "read-final", "permissions": ["update"], "principals": ["user:bob"], "transition": true, "conditions": [
  {"field": "Pages", "op": "lt", "values": [9007199254740993]},
  {"field": "Region", "op": "in", "values": ["<eu>", {"attr": "region"}, {"subject": "id"}]}
]}
]}`

func importText(tx *gorm.DB, file string, o acl.ImportOptions) (acl.Import, error) {
	return acl.ImportRules(tx, strings.NewReader(file), o)
}

func changes(result acl.Import) (list []string) {
	for _, c := range result.Changes {
		list = append(list, fmt.Sprint(c.Action, " ", c.Entity, " ", c.Name))
	}
	return list
}

func TestImportDoesWhatItPreviewedUnlessTheRulesChanged(t *testing.T) {
	each(t, func(t *testing.T, w world) {
		must(acl.AddRule(w.admin, "documents", readFinal))
		stale := must(importText(w.admin, rulesFile, acl.ImportOptions{Preview: true}))
		must(acl.AddRule(w.admin, "documents", readFinal.Named("extra")))
		w.Unchanged(acl.ErrConflict, func() error {
			return errOf(importText(w.admin, rulesFile, acl.ImportOptions{Revision: stale.Revision}))
		})
		var preview acl.Import
		w.Unchanged(nil, func() (err error) {
			preview, err = importText(w.admin, rulesFile, acl.ImportOptions{Preview: true, Replace: true})
			return err
		})
		equal(t, changes(preview), []string{"rule.added projects Zoë 🙂", "rule.updated documents read-final", "rule.removed documents extra"})
		equal(t, len(must(importText(w.admin, rulesFile, acl.ImportOptions{Preview: true})).Changes), 2)
		equal(t, must(importText(w.admin, rulesFile, acl.ImportOptions{Replace: true, Revision: preview.Revision})), preview)

		w.Must(w.System.Create([]fixture.Document{{Title: "a", Region: "bob", Pages: 9007199254740992}, {Title: "b", Region: "bob", Pages: 9007199254740993}}).Error)
		w.Sees(w.bob.Model(&fixture.Document{}), "title", "a")
		export := string(must(acl.ExportRules(w.admin)))
		w.Unchanged(nil, func() error { return errOf(importText(w.admin, export, acl.ImportOptions{Replace: true})) })
	})
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestImportReadsFilesAsEditorsSaveThem(t *testing.T) {
	w := newWorld(t, testdb.SQLite(t), fixture.Options{})
	must(importText(w.admin, rulesFile, acl.ImportOptions{}))
	windows := strings.ReplaceAll(rulesFile, "\n", "\r\n")
	for _, file := range []string{
		windows, "\ufeff" + windows, strings.Replace(rulesFile, `["group:eng"]`, `["group:eng"], "conditions": null`, 1),
		inUTF16("\ufeff"+windows, binary.LittleEndian), inUTF16("\ufeff"+windows, binary.BigEndian),
		inUTF16(windows, binary.LittleEndian), inUTF16(windows, binary.BigEndian),
	} {
		result := must(importText(w.admin, file, acl.ImportOptions{Replace: true}))
		equal(t, result.Unchanged == 2 && len(result.Changes) == 0, true)
	}
}

func TestImportMistakesNameTheirPlaceAndChangeNothing(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(rulesFile, old, replacement, 1) }
	each(t, func(_ *testing.T, w world) {
		for text, file := range map[string]string{
			`line 4, column 3 (rule 2, condition 1): Document: rule "read-final": condition 1: there is no field "Page"`: with("Pages", "Page"),
			`line 5, column 3 (rule 2, condition 2): Document: rule "read-final": condition 2, on Region`:                with(`"<eu>"`, "7"),
			`line 4, column 34 (rule 2, condition 1): the key "op" is given twice`:                                       with(`"lt",`, `"lt", "op": "gt",`),
			`line 4, column 34 (rule 2, condition 1): a condition has no key "value"`:                                    with(`"values"`, `"value"`),
			`(rule 2, condition 2): the key "attr" is given twice`:                                                       with(`"region"`, `"region", "attr": "x"`),
			`(rule 2, condition 2): a value must be`:                                                                     with(`"id"`, `"name"`),
			`(rule 2, condition 1): a value must be`:                                                                     with(`9007199254740993`, `null`),
			`(rule 2): a rule has no key "Conditions"`:                                                                   with(`"conditions"`, `"Conditions"`),
			`line 2, column 1 (rule 1): there is no entity "project"`:                                                    with(`projects`, `project`),
			`line 2, column 1 (rule 1): a rule needs the key "entity"`:                                                   with(`"entity": "projects",`, ``),
			`line 2, column 56 (rule 1): permissions must be a list`:                                                     with(`["read"]`, `"read"`),
			`line 3, column 1 (rule 2): Document: rule 1 is named "read-final" too`:                                      with(`projects", "name": "Zoë 🙂`, `documents", "name": "read-final`),
			`line 3, column 1 (rule 2): Document: rule "read-final": "bob" is not a principal`:                           strings.ReplaceAll(with("user:bob", "bob"), "\n", "\r\n"),
			`line 2, column 35: the byte 0xEB is not UTF-8`:                                                              with("ë", "\xeb"),
			`line 2, column 64: JSON has no comma before a closing bracket`:                                              with(`"read"`, `"read",`),
			`line 2, column 1: JSON has no comments`:                                                                     with("\n", "\n// mine\n"),
			`straight double quotes`:                                                                                     with(`"`, "“"),
			`has format 3`:                                                                                               with("1", "3"),
			`the file ends too early`:                                                                                    rulesFile[:50],
			`this is not JSON`:                                                                                           rulesFile + rulesFile,
			`the file must be an object`:                                                                                 "[]",
			`the file needs the key "rules"`:                                                                             `{"format": 1}`,
			`the file is empty`:                                                                                          "\ufeff\r\n",
			`UTF-32`:                                                                                                     "\xff\xfe\x00\x00{\x00\x00\x00",
			`damaged or cut off`:                                                                                         inUTF16(rulesFile, binary.LittleEndian)[:21],
			`limit of 16 MiB`:                                                                                            rulesFile + strings.Repeat(" ", acl.MaxImportSize),
		} {
			w.invalid(text, func() error { return errOf(importText(w.admin, file, acl.ImportOptions{Replace: true})) })
		}
		w.Unchanged(policy.ErrInvalid, func() error { return errOf(acl.ImportRules(w.admin, nil, acl.ImportOptions{})) })
	})
}
