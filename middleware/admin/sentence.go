package admin

import (
	"encoding/json"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// sentence is a rule in words, with its conditions grouped by field as they are evaluated.
type sentence struct {
	policy.Rule
	Fields []fieldTests
}

// fieldTests hold when one of the tests does.
type fieldTests struct {
	Field string
	Tests []test
}

type test struct {
	Op     policy.Operator
	Words  string
	Values []valueForm
}

// Sentence words a rule of the entity with this table.
func (v view) Sentence(table string, r policy.Rule) sentence {
	s := sentence{Rule: r}
	for _, c := range r.Conditions {
		name := c.Field
		if t := v.catalog.Table(table); t != nil && t.Protected && t.Schema.LookUpField(name) != nil {
			name = t.Schema.LookUpField(name).Name
		}
		i := slices.IndexFunc(s.Fields, func(f fieldTests) bool { return f.Field == name })
		if i < 0 {
			i, s.Fields = len(s.Fields), append(s.Fields, fieldTests{Field: name})
		}
		s.Fields[i].Tests = append(s.Fields[i].Tests, testOf(c))
	}
	return s
}

func testOf(c policy.Condition) test {
	// A rule in code holds Go values. Show what a stored one would hold, if there is such a form.
	var stored policy.Condition
	if data, err := json.Marshal(c); err == nil && json.Unmarshal(data, &stored) == nil {
		c = stored
	}
	t := test{Op: c.Op, Words: string(c.Op)}
	for _, o := range operators() {
		if o.Value == string(c.Op) {
			t.Words = o.Label
		}
	}
	for _, value := range c.Values {
		t.Values = append(t.Values, valueFormOf(value, ""))
	}
	return t
}
