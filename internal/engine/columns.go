package engine

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

// Columns lists the columns of a row that the session may read or update. It is empty for an absent row.
func (s *Session) Columns(t *model.Table, key conn.Row, p policy.Permission) (model.Columns, error) {
	var columns model.Columns
	for _, name := range t.Schema.DBNames {
		if c := t.Column(name); t.Has(c) && (p == policy.Read && c.Field.Readable || p == policy.Update && c.Field.Updatable && !c.Generated && !t.Key.Has(c)) {
			columns = append(columns, c)
		}
	}
	verdicts, err := s.Judge(t, []conn.Row{key}, p, policy.Delete)
	if err != nil || !verdicts[0].Held.Has(p) {
		return nil, err
	}
	if s.System() {
		return columns, nil
	}
	conditions := make([]tree.Node, len(columns))
	for i, c := range columns {
		switch {
		case p == policy.Read:
			conditions[i] = s.Shows(t, c)
		case c == t.SoftDelete:
			conditions[i] = tree.Const(verdicts[0].Held.Has(policy.Delete))
		default:
			conditions[i] = s.MayChange(t, c, false)
		}
	}
	answers, err := s.Evaluate(t, []conn.Row{key}, conditions...)
	var allowed model.Columns
	for _, a := range answers {
		for i, c := range columns {
			if a.Holds[i] {
				allowed = append(allowed, c)
			}
		}
	}
	return allowed, err
}
