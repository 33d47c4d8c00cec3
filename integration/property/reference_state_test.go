package property

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// row maps columns to nil, a string, an int64 or a bool. Times are Unix seconds.
// A row that is part of a state is never changed, only replaced.
type row map[string]any

func (r row) with(changes row) row {
	out := maps.Clone(r)
	maps.Copy(out, changes)
	return out
}

func (r row) only(columns ...string) row {
	out := row{}
	for _, c := range columns {
		out[c] = r[c]
	}
	return out
}

func (r row) values(columns []string) []any {
	out := make([]any, len(columns))
	for i, c := range columns {
		out[i] = r[c]
	}
	return out
}

func (r row) text(columns []string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		switch v := r[c].(type) {
		case nil:
			parts[i] = "-"
		case string:
			parts[i] = v
		case int64:
			parts[i] = strconv.FormatInt(v, 10)
		default:
			parts[i] = fmt.Sprint(v)
		}
	}
	return strings.Join(parts, "/")
}

func (r row) live() bool { return r["deleted_at"] == nil }

// ref names a row, which need not exist.
type ref struct {
	table *table
	key   string
}

func (r ref) String() string { return r.table.name + " " + r.key }

func (t *table) ref(r row) ref { return ref{t, r.text(t.key)} }

// ends returns the two rows that r, a row of the relation's holder, ties together.
func (rel *relation) ends(r row) (a, b ref, tied bool) {
	if slices.Contains(r.values(rel.toA), nil) || rel.polymorphic && r["about_type"] != rel.a.name {
		return a, b, false
	}
	a = ref{rel.a, r.text(rel.toA)}
	if rel.join != nil {
		return a, ref{rel.b, r.text(rel.toB)}, true
	}
	return a, rel.b.ref(r), true
}

// naming returns the columns by which a row of the holder names a.
func (rel *relation) naming(a row) row {
	out := row{}
	for i, c := range rel.toA {
		out[c] = a[rel.a.key[i]]
	}
	if rel.polymorphic {
		out["about_type"] = rel.a.name
	}
	return out
}

func (rel *relation) joining(a, b row) row {
	return rel.naming(a).with(row{rel.toB[0]: b[rel.b.key[0]]})
}

type grant struct {
	on         ref
	principal  policy.Principal
	permission policy.Permission
}

type membership struct{ container, member policy.Principal }

type ruleName struct {
	entity *table
	name   string
}

// state is all that a database holds.
type state struct {
	rows map[ref]row
	// grants holds the time of expiry, or zero for none.
	grants  map[grant]int64
	members map[membership]bool
	rules   map[ruleName]policy.Rule
	now     int64
}

func (s *state) clone() *state {
	return &state{maps.Clone(s.rows), maps.Clone(s.grants), maps.Clone(s.members), maps.Clone(s.rules), s.now}
}

// all returns a table's rows in the order of their keys' text.
func (s *state) all(t *table) []row {
	var refs []ref
	for at := range s.rows {
		if at.table == t {
			refs = append(refs, at)
		}
	}
	slices.SortFunc(refs, func(a, b ref) int { return strings.Compare(a.key, b.key) })
	out := make([]row, len(refs))
	for i, at := range refs {
		out[i] = s.rows[at]
	}
	return out
}

func (s *state) remove(at ref) {
	delete(s.rows, at)
	maps.DeleteFunc(s.grants, func(g grant, _ int64) bool { return g.on == at })
}

func (s *state) inForce(g grant) bool {
	expiry, found := s.grants[g]
	return found && (expiry == 0 || expiry > s.now)
}

// lines renders the state as [bench.dump] renders a database.
func (s *state) lines() []string {
	var out []string
	for at, r := range s.rows {
		out = append(out, at.table.name+" "+r.text(at.table.columns()))
	}
	for g, expiry := range s.grants {
		out = append(out, fmt.Sprintf("grant %v/%s/%s/%d", g.on, g.principal, g.permission, expiry))
	}
	for m := range s.members {
		out = append(out, fmt.Sprintf("member %s/%s", m.container, m.member))
	}
	for r := range s.rules {
		out = append(out, "rule "+r.name)
	}
	slices.Sort(out)
	return out
}

func (s *state) sameAs(other *state) bool {
	return maps.EqualFunc(s.rows, other.rows, func(a, b row) bool { return maps.Equal(a, b) }) && maps.Equal(s.grants, other.grants) &&
		maps.Equal(s.members, other.members) && reflect.DeepEqual(s.rules, other.rules)
}
