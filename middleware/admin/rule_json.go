package admin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/rulefile"
	"github.com/rowguard/rowguard/policy"
)

// ruleJSON writes a rule as an export has it, with a line for each key and each condition.
func ruleJSON(t *model.Table, r policy.Rule) (string, error) {
	data, err := json.Marshal(rulefile.Rule{Entity: t.Name, Rule: r})
	if err != nil {
		return "", err
	}
	if r.Name == "" && len(r.Permissions)+len(r.Denied)+len(r.Principals)+len(r.Conditions) == 0 { // show what there is to fill in
		data = append(data[:len(data)-1], `,"name":"","permissions":[],"principals":[],"conditions":[]}`...)
	}
	return layOut(data, "")
}

// layOut breaks the outermost object and each list of conditions into lines. data is compact.
func layOut(data []byte, indent string) (string, error) {
	if indent != "" && !bytes.Contains(data, []byte(`"op":`)) {
		var spaced bytes.Buffer
		err := json.Indent(&spaced, data, "", "")
		return strings.NewReplacer(",\n", ", ", "\n", "").Replace(spaced.String()), err
	}
	object, inner := data[0] == '{', indent+"  "
	if object && indent != "" {
		inner = indent
	}
	var items []string
	dec := json.NewDecoder(bytes.NewReader(data))
	if _, err := dec.Token(); err != nil {
		return "", err
	}
	for dec.More() {
		label := ""
		if object {
			key, err := dec.Token()
			if err != nil {
				return "", err
			}
			label = fmt.Sprintf("%q: ", key)
		}
		var value json.RawMessage
		if err := dec.Decode(&value); err != nil {
			return "", err
		}
		item, err := layOut(value, inner)
		if err != nil {
			return "", err
		}
		items = append(items, label+item)
	}
	if inner == indent {
		return "{" + strings.Join(items, ", ") + "}", nil
	}
	return fmt.Sprintf("%c\n%s%s\n%s%c", data[0], inner, strings.Join(items, ",\n"+inner), indent, data[len(data)-1]), nil
}

// readRuleJSON reads a rule of t as strictly as an import would, by making a file of it.
func readRuleJSON(t *model.Table, text string) (policy.Rule, error) {
	if !strings.HasPrefix(strings.TrimSpace(text), "{") {
		return policy.Rule{}, mistake("write the rule as one JSON object, in { }")
	}
	file, linesBefore := text, 0 // by itself, text that is not JSON gets the better message
	if json.Valid([]byte(text)) {
		file, linesBefore = fmt.Sprintf("{\"format\": %d, \"rules\": [\n%s]}", rulefile.Format, text), 1
	}
	rules, err := rulefile.Parse([]byte(file))
	if err != nil {
		var line, column int
		place, what, _ := strings.Cut(plainly(err.Error()), ": ")
		if _, unplaced := fmt.Sscanf(place, "line %d, column %d", &line, &column); unplaced != nil {
			return policy.Rule{}, err
		}
		return policy.Rule{}, mistake("line %d, column %d: %s", line-linesBefore, column, strings.Replace(what, "the file ", "the text ", 1))
	}
	if named := rules[0].Entity; named != t.Name && named != t.Label {
		return policy.Rule{}, mistake(`this form is for %s, so "entity" must be %q, not %.80q`, t.Label, t.Name, named)
	}
	return rules[0].Rule.Rule, nil
}
