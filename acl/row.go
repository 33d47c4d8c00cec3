package acl

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Ref names a row by text. It is accepted wherever a row is.
type Ref struct {
	// Entity is the name of the table or of the model. Results have the table's.
	Entity string `json:"entity"`
	// Key has one value for each field of the primary key.
	Key []string `json:"key"`
}

// String is the entity and the key, as in "seats(north, 12)".
func (r Ref) String() string { return r.Entity + "(" + strings.Join(r.Key, ", ") + ")" }

func refTo(t *model.Table, key conn.Row) *Ref { return &Ref{t.Name, t.Key.Texts(key)} }

// rows resolves a row or a slice of rows. A key is nil where no stored row can
// have it. The table is nil for an empty list of references.
func (s *session) rows(rows any) (*model.Table, []conn.Row, error) {
	switch v := rows.(type) {
	case Ref:
		return s.refs([]Ref{v})
	case *Ref:
		if v != nil {
			return s.refs([]Ref{*v})
		}
	case []Ref:
		return s.refs(v)
	}
	return s.KeysOf(rows)
}

func (s *session) refs(refs []Ref) (t *model.Table, keys []conn.Row, err error) {
	for _, ref := range refs {
		named, err := s.Catalog.Entity(ref.Entity)
		switch {
		case err != nil:
			return nil, nil, err
		case t != nil && t != named:
			return nil, nil, fmt.Errorf("%w: the rows are of both %s and %s; make one call for each entity", policy.ErrInvalid, t.Label, named.Label)
		case named.Keyless:
			return nil, nil, named.NeedsKey("a question about one of its rows")
		case len(ref.Key) != len(named.Key):
			return nil, nil, named.Mistake("its key is (%s); give %d value(s), not %d", named.Key, len(named.Key), len(ref.Key))
		}
		t, keys = named, append(keys, named.ReadKey(ref.Key))
	}
	return t, keys, nil
}

// row is rows for a call that takes exactly one.
func (s *session) row(row any) (*model.Table, conn.Row, error) {
	if kind := reflect.Indirect(reflect.ValueOf(row)).Kind(); kind == reflect.Slice || kind == reflect.Array {
		return nil, nil, fmt.Errorf("%w: this call takes one row, not a %T", policy.ErrInvalid, row)
	}
	t, keys, err := s.rows(row)
	if err != nil {
		return nil, nil, err
	}
	return t, keys[0], nil
}

// ownedRow is row, and then mustOwn.
func (s *session) ownedRow(row any) (*model.Table, conn.Row, error) {
	t, key, err := s.row(row)
	if err != nil {
		return nil, nil, err
	}
	return t, key, s.mustOwn(t, []conn.Row{key})
}

// mustOwn fails unless all the rows exist, and the session owns them or administers.
func (s *session) mustOwn(t *model.Table, keys []conn.Row) error {
	needed := []policy.Permission{policy.Read, policy.Owner}
	if s.Administrator() {
		needed = nil
	}
	verdicts, err := s.Judge(t, keys, needed...)
	if err != nil {
		return err
	}
	var denial error
	for _, v := range verdicts {
		switch {
		case !v.Exists || needed != nil && len(v.Held) == 0:
			return s.notFound(t)
		case needed != nil && !slices.Contains(v.Held, policy.Owner):
			denial = s.Deny(t, policy.Owner, "only an owner may see or change who has access to a row")
		}
	}
	return denial
}

func (s *session) notFound(t *model.Table) error {
	denial := &policy.Denial{Entity: t.Label, Permission: policy.Owner, SubjectID: s.actor(), Reason: "the row is hidden or does not exist", Hidden: true}
	if s.System() {
		return absence{denial}
	}
	return denial
}

// absence words a denial for the system, which is no subject and from which nothing is hidden.
type absence struct{ denial *policy.Denial }

func (a absence) Error() string {
	return fmt.Sprintf("%v: no %s has that key", policy.ErrNotFound, a.denial.Entity)
}

func (a absence) Unwrap() error { return a.denial }
