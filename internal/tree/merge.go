package tree

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Merged is [Any], with the alternatives joined that differ only in the values that one
// column must equal. So "a = 1 AND b > 5" and "a = 2 AND b > 5" become "a IN (1, 2) AND b > 5",
// and hundreds of rules cost the database a single hash lookup for each row. Those that only look
// along one link become one lookup.
func Merged(alternatives []Node) Node {
	alternatives = mergedLookups(alternatives)
	var columns model.Columns
	for _, alternative := range alternatives {
		for _, part := range Conjuncts(alternative) {
			if list, ok := asList(part); ok && len(alternatives) > 1 {
				columns = columns.With(list.Column)
			}
		}
	}
	for _, column := range columns {
		alternatives = mergedOn(alternatives, column)
	}
	return Any(alternatives...)
}

func mergedLookups(alternatives []Node) (out []Node) {
	if !LedBy[Parent](alternatives...) {
		return alternatives
	}
	wheres := map[*model.Link][]Node{}
	for _, alternative := range alternatives {
		parent, lookup := alternative.(Parent)
		if !lookup || wheres[parent.Link] == nil {
			out = append(out, alternative)
		}
		if lookup {
			wheres[parent.Link] = append(wheres[parent.Link], Alternatives(parent.Where)...)
		}
	}
	for i, alternative := range out {
		if parent, lookup := alternative.(Parent); lookup {
			parent.Where = Merged(wheres[parent.Link])
			out[i] = Simplified(parent)
		}
	}
	return out
}

// asList returns n as "column IN (values)", if that is all that it says.
func asList(n Node) (list Compare, ok bool) {
	if c, ok := n.(Compare); ok {
		return c, c.Op == policy.OpEq || c.Op == policy.OpIn
	}
	parts, _ := n.(Or)
	for _, part := range parts {
		c, ok := asList(part)
		if !ok || list.Column != nil && list.Column != c.Column {
			return list, false
		}
		list = Compare{Column: c.Column, Op: policy.OpIn, Values: append(list.Values, c.Values...)}
	}
	return list, len(parts) > 0
}

func mergedOn(alternatives []Node, column *model.Column) (out []Node) {
	type group struct {
		parts  []Node
		at     int
		values []any
		has    map[string]bool
	}
	var (
		groups []*group
		byRest = map[string]*group{}
		id     []byte
	)
	for _, alternative := range alternatives {
		parts := Conjuncts(alternative)
		at := slices.IndexFunc(parts, func(part Node) bool { list, ok := asList(part); return ok && list.Column == column })
		comparable := at >= 0
		if comparable {
			id, comparable = appendNodes(id[:0], slices.Concat(parts[:at], parts[at+1:]))
		}
		if !comparable {
			out = append(out, alternative)
			continue
		}
		g := byRest[string(id)]
		if g == nil {
			g = &group{parts: slices.Clone(parts), at: at, has: map[string]bool{}}
			byRest[string(id)], groups = g, append(groups, g)
		}
		list, _ := asList(parts[at])
		for _, v := range list.Values {
			if id = appendValue(id[:0], v); !g.has[string(id)] {
				g.has[string(id)], g.values = true, append(g.values, v)
			}
		}
	}
	for _, g := range groups {
		g.parts[g.at] = Compare{Column: column, Op: policy.OpIn, Values: g.values}
		out = append(out, All(g.parts...))
	}
	return out
}

// appendNodes writes comparisons so that two lists have one text only if they are
// the same. It returns false if there is any other kind of node.
func appendNodes(id []byte, nodes []Node) (_ []byte, ok bool) {
	for _, n := range nodes {
		switch n := n.(type) {
		case Compare:
			id = appendValue(appendValue(append(id, 'C'), n.Column.Name), string(n.Op))
			for _, v := range n.Values {
				id = appendValue(id, v)
			}
		case Or:
			if id, ok = appendNodes(append(id, '('), n); !ok {
				return id, false
			}
			id = append(id, ')')
		default:
			return id, false
		}
	}
	return id, true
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
