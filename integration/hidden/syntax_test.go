package hidden

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestValidSQLKeepsItsNamesAndRows(t *testing.T) {
	both := []string{
		"SELECT * FROM pins LEFT JOIN memos USING (id)",
		"SELECT * FROM memos NATURAL FULL JOIN labels",
		"SELECT memos.name, count(pins.id) FROM memos FULL JOIN pins ON pins.memo_id = memos.id GROUP BY memos.id",
		"SELECT memos.name, count(*) FROM pins LEFT JOIN memos USING (id) GROUP BY memos.id",
		"SELECT m.name, count(*) FROM memos m RIGHT JOIN pins ON memo_id = m.id GROUP BY m.id",
		"SELECT m.name, l.code FROM pins LEFT JOIN (memos m JOIN labels l ON l.id = m.id) ON m.id = memo_id",
		"SELECT OWN.memos.name FROM pins LEFT JOIN OWN.memos USING (id) WHERE coalesce(OWN.memos.pages, 1) = 1",
		"SELECT (SELECT OWN.memos.name), OWN.memos.id + 1 FROM pins LEFT JOIN memos USING (id)",
		"SELECT (SELECT count(*) FROM memos), 1 + (SELECT max(id) FROM memos) AS n, (SELECT min(id) FROM memos) least",
		"SELECT * FROM (SELECT EXISTS (SELECT 1 FROM memos WHERE id = 2)) e",
		"WITH c AS (SELECT * FROM memos) SELECT (SELECT count(*) FROM c), CASE WHEN 2 IN (SELECT id FROM memos) THEN 1 END",
	}
	only := map[string][]string{
		"postgres": {
			"SELECT memos.ctid, memos.tableoid, memos.xmin FROM pins LEFT JOIN memos USING (id)",
			"SELECT OWN.memos.*, to_jsonb(memos) FROM pins LEFT JOIN ONLY OWN.memos USING (id)",
			"SELECT pg_typeof(m), j.id FROM pins LEFT JOIN memos m TABLESAMPLE system (100) USING (id) AS j",
			"SELECT m.name, m.ctid FROM pins LEFT JOIN memos m USING (id) WHERE m.code::int > 0 GROUP BY m.id, m.ctid",
			"SELECT m.ctid FROM pins JOIN memos m JOIN labels l ON l.id = m.id ON m.id = memo_id FOR UPDATE",
			"SELECT b FROM pins LEFT JOIN memos m(id, b) USING (id)",
		},
		"sqlite": {
			"SELECT memos.rowid, memos._rowid_ + 1, main.memos.oid FROM pins LEFT JOIN memos USING (id)",
			"SELECT m.rowid, * FROM pins LEFT JOIN memos m USING (id) WHERE m.rowid IS NOT 3",
			"SELECT labels.rowid, code FROM pins LEFT JOIN labels USING (id)",
			"SELECT ('mine', 1) IN labels, (SELECT `code` FROM labels WHERE code <> '?')",
		},
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w, schema, version := memos(t, d, owned(&Memo{})), "main", 0
		if d.Name == "postgres" {
			w.Must(w.DB.Raw("SELECT current_schema").Scan(&schema).Error)
			w.Must(w.DB.Raw("SELECT current_setting('server_version_num')::int").Scan(&version).Error)
		}
		texts := append(only[d.Name], both...)
		if d.Name == "postgres" && version < 140000 { // It has no alias after USING, and no keyword as a bare label.
			texts = slices.DeleteFunc(texts, func(text string) bool { return strings.HasSuffix(text, " AS j") || strings.HasSuffix(text, " least") })
		}
		inEachShape(w, func(shape string) {
			for _, text := range texts {
				query := func(db *gorm.DB) *gorm.DB { return db.Raw(strings.ReplaceAll(text, "OWN", schema)) }
				if got, want := answer(query(w.As("alice")).Rows()), withoutHidden(w, query); got != want || failed(want) {
					t.Errorf("%s, shape %s\n got %s\nwant %s", text, shape, got, want)
				}
			}
		})
	})
}

func TestARowIDThatStarWouldShowIsRefused(t *testing.T) {
	w := memos(t, testdb.SQLite(t), owned(&Memo{}))
	err := w.As("alice").Raw("SELECT labels.rowid, * FROM pins LEFT JOIN labels USING (id)").Scan(&[]Label{}).Error
	if !errors.Is(err, policy.ErrUnsupportedSQL) || !strings.Contains(err.Error(), "join with ON") {
		t.Errorf("error = %v", err)
	}
	w.Must(w.As("alice").Raw("SELECT labels.rowid, * FROM pins LEFT JOIN labels ON labels.id = pins.id").Scan(&[]Label{}).Error)
}
