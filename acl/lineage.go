package acl

import (
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// lineage is a row and the rows above it, each once however it is reached.
type lineage struct {
	// nodes starts with the row itself, and is in order of distance from it.
	nodes []*node
	byID  map[nodeID]*node
}

type nodeID struct {
	table *model.Table
	id    string
}

type node struct {
	nodeID
	key conn.Row
	// place is its index in the lineage.
	place int
	// visible is set when the one who asks may read the row.
	visible bool
	// explored is set once branches has been read.
	explored bool
	branches []branch
}

// branch is a row's parents along one link. more is set if there are others.
type branch struct {
	link    *model.Link
	parents []*node
	more    bool
}

// bounds limit a lineage to the links that pass one of permissions, to perLink
// parents of a row along each, and to about rows rows.
type bounds struct {
	permissions   []policy.Permission
	perLink, rows int
	// holdersFirst picks the parents on which the subject holds this permission before others.
	holdersFirst policy.Permission
}

// lineageOf walks up from a row, breadth first. subject orders the parents.
func (s *session) lineageOf(t *model.Table, key conn.Row, subject *session, b bounds) (*lineage, error) {
	d, r := s.Engine.Dialect, sqltext.Raw("r")
	res, err := s.DB.Query(sqltext.F("SELECT {} FROM {} WHERE {}", render.Plain(d, t.Key.Of(r)), t.As(r), render.In(d, t, r, one(key))))
	if err != nil {
		return nil, err
	}
	if len(res.Rows) == 0 {
		return nil, s.notFound(t)
	}
	l := &lineage{byID: map[nodeID]*node{}}
	l.add(t, res.Rows[0])
	for i := 0; i < len(l.nodes); i++ {
		n := l.nodes[i]
		if n.explored = len(l.nodes) <= b.rows || len(n.table.Parents) == 0; !n.explored {
			continue
		}
		for _, link := range n.table.Parents {
			if !slices.ContainsFunc(b.permissions, link.Passes) {
				continue
			}
			keys, err := subject.ParentKeys(link, n.key, "", b.perLink+1)
			if len(keys) > b.perLink && b.holdersFirst != "" { // that order costs a decision on each
				keys, err = subject.ParentKeys(link, n.key, b.holdersFirst, b.perLink+1)
			}
			if err != nil {
				return nil, err
			}
			br := branch{link: link, more: len(keys) > b.perLink}
			for _, key := range keys[:min(len(keys), b.perLink)] {
				br.parents = append(br.parents, l.add(link.Parent, key))
			}
			n.branches = append(n.branches, br)
		}
	}
	return l, s.markVisible(l)
}

func (l *lineage) add(t *model.Table, key conn.Row) *node {
	id := nodeID{t, key.ID()}
	if l.byID[id] == nil {
		l.byID[id] = &node{nodeID: id, key: key, place: len(l.nodes)}
		l.nodes = append(l.nodes, l.byID[id])
	}
	return l.byID[id]
}

func (l *lineage) root() *node { return l.nodes[0] }

// tables lists the tables that have rows in the lineage, the nearest first.
func (l *lineage) tables() []*model.Table {
	var tables []*model.Table
	for _, n := range l.nodes {
		if !slices.Contains(tables, n.table) {
			tables = append(tables, n.table)
		}
	}
	return tables
}

func (l *lineage) keys(t *model.Table) []conn.Row {
	var keys []conn.Row
	for _, n := range l.nodes {
		if n.table == t {
			keys = append(keys, n.key)
		}
	}
	return keys
}

// gather asks about the rows of each table together, and sorts the answers to their nodes.
func gather[T any](l *lineage, ask func(*model.Table, []conn.Row) (map[string]T, error)) (map[*node]T, error) {
	answers := map[*node]T{}
	for _, t := range l.tables() {
		byID, err := ask(t, l.keys(t))
		if err != nil {
			return nil, err
		}
		for id, answer := range byID {
			answers[l.byID[nodeID{t, id}]] = answer
		}
	}
	return answers, nil
}

func (s *session) markVisible(l *lineage) error {
	if s.Administrator() {
		for _, n := range l.nodes {
			n.visible = true
		}
		return nil
	}
	for _, t := range l.tables() {
		keys := l.keys(t)
		verdicts, err := s.Judge(t, keys, policy.Read)
		if err != nil {
			return err
		}
		for i, v := range verdicts {
			l.byID[nodeID{t, keys[i].ID()}].visible = v.Held.Has(policy.Read)
		}
	}
	return nil
}

// holding tells which of the permissions the session has on each row.
func (s *session) holding(l *lineage, permissions []policy.Permission) (map[*node]policy.Permissions, error) {
	return gather(l, func(t *model.Table, keys []conn.Row) (map[string]policy.Permissions, error) {
		return s.Holding(t, keys, permissions)
	})
}

// ruleFacts tests the session's chosen rules on each row, as d judges.
func (s *session) ruleFacts(l *lineage, d *decide.Decider, choose func(*model.Rule) bool) (map[*node][]compile.RuleFact, error) {
	return gather(l, func(t *model.Table, keys []conn.Row) (map[string][]compile.RuleFact, error) {
		return s.RuleFacts(d, t, keys, slices.DeleteFunc(slices.Clone(s.Rules(t)), func(r *model.Rule) bool { return !choose(r) }))
	})
}

// grantFacts reads each row's grants that give one of the permissions: the session's, or anyone's.
func (s *session) grantFacts(l *lineage, permissions []policy.Permission, anyone bool) (map[*node][]compile.GrantFact, error) {
	return gather(l, func(t *model.Table, keys []conn.Row) (map[string][]compile.GrantFact, error) {
		return s.GrantFacts(t, keys, permissions, anyone)
	})
}
