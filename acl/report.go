package acl

import (
	"cmp"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// RowRights is what a principal holds on one row.
type RowRights struct {
	Row         Ref                `json:"row"`
	Permissions policy.Permissions `json:"permissions"`
	// Deleted is set for a soft-deleted row.
	Deleted bool `json:"deleted,omitempty"`
}

// RightsQuery narrows and pages a report of rights.
type RightsQuery struct {
	// Permission keeps the rows on which it is held.
	Permission policy.Permission
	// After is the Next of the previous [Page], and Limit the size of this one.
	After string
	Limit int
}

// Rights lists, in key order, the rows of a model on which who holds anything. The
// answers are those of Can for a subject that has that principal, its stored
// memberships and nothing else; for a user's attributes, see [WithDirectory].
// Administrators and the system get all such rows, and anyone else only those that they own.
func Rights(tx *gorm.DB, model any, who policy.Principal, q RightsQuery) (Page[RowRights], error) {
	return read(tx, func(s *session) (page Page[RowRights], err error) {
		t, err := s.Catalog.Entity(model)
		if err != nil {
			return page, err
		}
		position, size, err := paging(q.After, q.Limit, len(t.Key))
		if err = cmp.Or(t.NeedsKey("a report on its rows"), err, who.Validate(), t.Knows(cmp.Or(q.Permission, policy.Read))); err != nil {
			return page, err
		}
		// Every other permission includes Read.
		r := rightsReport{asker: s, table: t, wanted: append([]policy.Permission{policy.Read, policy.Create}, t.Actions...)}
		if q.Permission != "" {
			r.wanted = []policy.Permission{q.Permission}
		}
		after, err := keyAt(t, position)
		if err != nil {
			return page, err
		}
		if r.subject, err = s.asHolder(who); err != nil {
			return page, err
		}
		rows, err := r.read(after, size+1)
		return pageOf(rows, size, func(r RowRights) []string { return r.Row.Key }), err
	})
}

type rightsReport struct {
	asker, subject *session
	table          *model.Table
	wanted         []policy.Permission
}

// read returns at least n rows, or all that are left. A Go check cannot filter a
// large table in one statement, so then each batch of keys is judged in turn.
func (r rightsReport) read(after conn.Row, n int) ([]RowRights, error) {
	batch := n
	if r.subject.RunsGo(r.table) {
		batch = r.asker.checkedAtOnce()
	}
	var rows []RowRights
	for len(rows) < n {
		keys, err := r.candidates(after, batch)
		if err != nil {
			return nil, err
		}
		judged, err := r.judge(keys)
		if rows = append(rows, judged...); err != nil || len(keys) < batch {
			return rows, err
		}
		after = keys[len(keys)-1]
	}
	return rows, nil
}

func (r rightsReport) candidates(after conn.Row, n int) ([]conn.Row, error) {
	t, alias := r.table, sqltext.Raw("rg_0")
	where := beyond(t, alias, after)
	if !r.subject.RunsGo(t) {
		where = sqltext.And(where, r.subject.holdsOneOf(t, alias, r.wanted, n))
		if !r.asker.Administrator() {
			where = sqltext.And(where, r.asker.holdsOneOf(t, alias, []policy.Permission{policy.Owner}, n))
		}
	}
	return r.asker.firstKeys(t, alias, where, n)
}

// holdsOneOf is the list filter for any of the permissions, in a statement that stops after n rows.
func (s *session) holdsOneOf(t *model.Table, alias expr, permissions []policy.Permission, n int) expr {
	conds := make([]expr, len(permissions))
	for i, p := range permissions {
		rows := compile.RowsOf(t, alias)
		rows.Wanted = n
		conds[i] = s.Permitted(rows, p)
	}
	return sqltext.Or(conds...)
}

func (r rightsReport) judge(keys []conn.Row) ([]RowRights, error) {
	if !r.asker.Administrator() {
		verdicts, err := r.asker.Judge(r.table, keys, policy.Owner)
		if err != nil {
			return nil, err
		}
		var owned []conn.Row
		for i, v := range verdicts {
			if v.Held.Has(policy.Owner) {
				owned = append(owned, keys[i])
			}
		}
		keys = owned
	}
	verdicts, err := r.subject.Judge(r.table, keys, r.table.Permissions()...)
	var rows []RowRights
	for i, v := range verdicts {
		if slices.ContainsFunc(r.wanted, v.Held.Has) {
			rows = append(rows, RowRights{*refTo(r.table, keys[i]), v.Held, !v.Live})
		}
	}
	return rows, err
}
