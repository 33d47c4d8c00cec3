package acl

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// A rule such as Has("Members", Eq("UserID", CurrentUser)) is for everyone, but only a few can
// match it. This file finds those few in the rows. It may find too many, since each is judged afterwards.

// consultation is a permission on a row that Holds asks about.
type consultation struct {
	nodeID
	permission policy.Permission
}

// named lists the principals that some conditions find in the rows of t with these keys, or in visible rows related to them.
func (s *surveyor) named(t *model.Table, keys []conn.Row, conditions []*model.Condition) (all []policy.Principal, err error) {
	for _, c := range conditions {
		var found []policy.Principal
		switch {
		case len(keys) == 0 || !c.Personal():
		case c.Link != nil:
			var related []conn.Row
			if related, err = s.visibleAlong(c.Link, keys); err == nil {
				found, err = s.named(c.Link.Parent, related, c.Parts)
			}
		case c.Op == policy.OpHolds:
			found, err = s.holding(t, keys, c.Permission)
		case len(c.Parts) > 0:
			found, err = s.named(t, keys, c.Parts)
		default:
			found, err = s.inColumn(t, keys, c)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	return all, nil
}

// visibleAlong returns the keys of the related rows that the asker may read.
func (s *surveyor) visibleAlong(l *model.Link, keys []conn.Row) ([]conn.Row, error) {
	related, err := s.nobody.Reached(l.Child, keys, []*model.Link{l})
	guarded := s.asker.Catalog.Table(l.Parent.Name)
	if err != nil || guarded == nil || s.asker.Administrator() {
		return related, err
	}
	if guarded != l.Parent { // a join table by another model, whose key may differ
		return nil, nil
	}
	answers, err := s.asker.Evaluate(guarded, related, s.asker.Allowed(guarded, policy.Read))
	var visible []conn.Row
	for _, a := range answers {
		if a.Holds[0] {
			visible = append(visible, a.Key)
		}
	}
	return visible, err
}

// inColumn lists the users, groups or roles that a comparison with the subject's would find.
func (s *surveyor) inColumn(t *model.Table, keys []conn.Row, c *model.Condition) (found []policy.Principal, _ error) {
	var kinds []func(string) policy.Principal
	for value, kind := range map[any]func(string) policy.Principal{policy.CurrentUser: policy.User, policy.CurrentGroups: policy.Group, policy.CurrentRoles: policy.Role} {
		if slices.Contains(c.Values, value) {
			kinds = append(kinds, kind)
		}
	}
	if len(kinds) == 0 || !s.asker.Administrator() && s.asker.MayHide(t, c.Column) {
		return nil, nil
	}
	d, row, column := s.asker.Engine.Dialect, sqltext.Raw("r"), model.Columns{c.Column}
	res, err := s.asker.DB.Query(sqltext.F("SELECT DISTINCT {} FROM {} WHERE {}", render.Plain(d, column.Of(row)), t.As(row), render.In(d, t, row, keys)))
	if err != nil {
		return nil, err
	}
	for _, values := range res.Rows {
		for _, kind := range kinds {
			if p := kind(column.Texts(values)[0]); p.Validate() == nil {
				found = append(found, p)
			}
		}
	}
	return found, nil
}

// holding lists those who may hold a permission on one of the rows.
func (s *surveyor) holding(t *model.Table, keys []conn.Row, p policy.Permission) (found []policy.Principal, _ error) {
	for _, key := range keys {
		asked := consultation{nodeID{t, key.ID()}, p}
		if _, known := s.consulted[asked]; !known {
			if len(s.consulted) >= maxAncestors {
				return nil, t.Mistake("access depends on more than %d of its rows, too many to list who has it; ask about one subject with Explain", maxAncestors)
			}
			s.consulted[asked] = nil
			v, err := s.survey(t, key, model.Parts(p), false)
			if err != nil {
				return nil, err
			}
			for who, offers := range v.offers {
				if len(offers) > 0 {
					s.consulted[asked] = append(s.consulted[asked], who)
				}
			}
		}
		found = append(found, s.consulted[asked]...)
	}
	return found, nil
}
