package compile

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// merged returns rules that match the same rows as those given. Rules that differ
// only in the values that one column must equal become one, so that hundreds of
// them cost the database a single hash lookup for each row.
func merged(rules []*boundRule) []*boundRule {
	var columns model.Columns
	for _, r := range rules {
		for _, f := range r.fields {
			if equates(f) {
				columns = columns.With(f.Column)
			}
		}
	}
	for _, column := range columns {
		rules = mergedOn(rules, column)
	}
	return rules
}

// equates reports whether the field's tests amount to a list of values.
func equates(f model.FieldTests) bool {
	return !slices.ContainsFunc(f.Tests, func(t model.Test) bool { return t.Op != policy.OpEq && t.Op != policy.OpIn })
}

func mergedOn(rules []*boundRule, column *model.Column) []*boundRule {
	type list struct {
		test *model.Test
		has  map[string]bool
	}
	var (
		out   []*boundRule
		lists = map[string]list{} // by the rule's other fields
		id    []byte
	)
	for _, r := range rules {
		at := slices.IndexFunc(r.fields, func(f model.FieldTests) bool { return f.Column == column })
		if at < 0 || !equates(r.fields[at]) {
			out = append(out, r)
			continue
		}
		id = id[:0]
		for i, f := range r.fields {
			if i != at {
				id = appendField(id, f)
			}
		}
		into, ok := lists[string(id)]
		if !ok {
			fields := slices.Clone(r.fields)
			fields[at].Tests = []model.Test{{Op: policy.OpIn}}
			into = list{&fields[at].Tests[0], map[string]bool{}}
			lists[string(id)], out = into, append(out, &boundRule{fields: fields})
		}
		for _, test := range r.fields[at].Tests {
			for _, v := range test.Values {
				if id = appendValue(id[:0], v); !into.has[string(id)] {
					into.has[string(id)], into.test.Values = true, append(into.test.Values, v)
				}
			}
		}
	}
	return out
}

// appendField writes f so that two fields have one text only if they are the same.
func appendField(id []byte, f model.FieldTests) []byte {
	id = appendValue(append(id, 'F'), f.Column.Name)
	for _, test := range f.Tests {
		id = appendValue(append(id, 'T'), string(test.Op))
		for _, v := range test.Values {
			id = appendValue(id, v)
		}
	}
	return id
}

func appendValue(id []byte, value any) []byte {
	var (
		kind byte
		text string
	)
	switch v := value.(type) {
	case string:
		kind, text = 's', v
	case int64:
		kind, text = 'i', strconv.FormatInt(v, 10)
	case time.Time:
		kind, text = 't', v.Format(time.RFC3339Nano)
	default:
		kind, text = 'o', fmt.Sprintf("%T %v", v, v)
	}
	id = strconv.AppendInt(append(id, kind), int64(len(text)), 10)
	return append(append(id, ':'), text...)
}
