package render

import (
	"encoding/binary"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Writing a filter takes a quarter of the time of a read by key. Most of its text follows
// from the form of the tree alone, which many subjects and statements share. So that text is
// written once, with slots for all else: the principals, the time, and every node that has values in it.

// Templates keeps those texts. Its zero value is ready.
type Templates struct {
	byForm memo.Map[templateKey, *template]
}

type templateKey struct {
	// table keeps alive all that form names by its address.
	table       *model.Table
	form, alias string
	aliases     int
}

type template struct {
	text expr
	// slots follow those for the principals and the time.
	slots []slot
	// aliases is the count of aliases handed out, after the text was written.
	aliases int
}

// slot stands for the SQL of one of a tree's variable nodes, on the row with this alias.
// Without an alias it stands for the values by which the statement names that node's parents.
type slot struct {
	variable int
	row      expr
}

// placeholder takes the place of a variable node while a template is written.
type placeholder struct {
	tree.Node
	variable int
}

// Condition is [Renderer.Test] for a whole tree on a row of t. It reuses what text it can.
func (r *Renderer) Condition(t *model.Table, n tree.Node, row expr) expr {
	f := form{text: make([]byte, 0, 256)}
	alias, fixed := row.Fixed()
	if f.add(n); !fixed || len(f.variables) > 0 && f.text[0] == variable {
		return r.Test(n, row)
	}
	key := templateKey{t, string(f.text), alias, r.aliases}
	known, ok := r.Templates.byForm.Get(key)
	if !ok {
		known, key.alias = &template{}, strings.Clone(alias) // it may be part of a long statement
		blank := Renderer{Dialect: r.Dialect, Subject: &Subject{principals: sqltext.Slot(0)}, clock: sqltext.Slot(1), aliases: r.aliases, writing: known}
		known.text = blank.Test(known.blank(n, new(int)), sqltext.Raw(key.alias))
		known.aliases = blank.aliases
		r.Templates.byForm.Put(key, known)
	}
	r.aliases = known.aliases
	pieces := append(make([]expr, 0, 2+len(known.slots)), r.Subject.principals, r.now())
	for _, s := range known.slots {
		if parent, _ := f.variables[s.variable].(tree.Parent); s.row.Empty() {
			pieces = append(pieces, sqltext.List(parent.Known.Values...))
		} else {
			pieces = append(pieces, r.Test(f.variables[s.variable], s.row))
		}
		if last := pieces[len(pieces)-1]; last.Err() != nil {
			return last // even if a constant beside it has made its slot needless
		}
	}
	return known.text.Fill(pieces...)
}

func (t *template) slot(s slot) expr {
	t.slots = append(t.slots, s)
	return sqltext.Slot(1 + len(t.slots))
}

// blank returns n without its values. It numbers the variable nodes as [form.add] lists them.
func (t *template) blank(n tree.Node, next *int) tree.Node {
	parent, _ := n.(tree.Parent)
	switch _, fixed := describe(nil, n); {
	case !fixed:
		*next++
		return placeholder{n, *next - 1}
	case parent.Known.Values != nil:
		parent.Known.Values = []expr{t.slot(slot{variable: *next})}
		n, *next = parent, *next+1
	}
	return tree.Map(n, func(part tree.Node) tree.Node { return t.blank(part, next) })
}

// form is all that a template's text depends on, and the nodes that fill its slots.
type form struct {
	text      []byte
	variables []tree.Node
}

const variable = '?'

func (f *form) add(n tree.Node) {
	text, fixed := describe(f.text, n)
	if !fixed {
		f.text, f.variables = append(f.text, variable), append(f.variables, n)
		return
	}
	if parent, _ := n.(tree.Parent); parent.Known.Values != nil {
		f.variables = append(f.variables, n)
	}
	f.text = text
	tree.Each(n, f.add)
	f.text = append(f.text, ')')
}

// describe appends all of a node that decides its text, but for the nodes in it. It
// returns false for a variable node, and every kind that is not listed here is one. A new
// field of a listed kind must be added, or one filter could be sent for another.
func describe(text []byte, n tree.Node) (_ []byte, fixed bool) {
	switch n := n.(type) {
	case tree.Const:
		return strconv.AppendBool(text, bool(n)), true
	case tree.And:
		return append(text, '&'), true
	case tree.Or:
		return append(text, '|'), true
	case tree.Not:
		return append(text, '!'), true
	case tree.If:
		return append(text, 'I'), true
	case tree.Discounted:
		return append(text, '$'), true
	case tree.Again:
		return append(text, 'A'), true
	case tree.Granted:
		text = appendShape(appendAddress(append(text, 'G'), n.Table), n.Shape)
		for _, column := range n.Key {
			text = appendAddress(append(text, ','), column)
		}
		return append(append(text, ' '), n.Permission...), true
	case tree.Parent:
		text = appendShape(appendAddress(append(text, 'P'), n.Link), n.Shape)
		return strconv.AppendBool(strconv.AppendBool(text, n.EvenDeleted), n.Known.Values != nil), n.Whole() && n.Known.Children == nil
	case tree.End:
		return appendAddress(append(text, 'E'), n.End), true
	case tree.Decision:
		// A decision reads the edges of its parents when it walks or lists them, so it is fixed only if they are.
		return appendShape(appendAddress(append(text, 'D'), n.Table), n.Shape), !slices.ContainsFunc(n.Sources, func(source tree.Node) bool {
			parent, _ := source.(tree.Parent)
			return !parent.Whole()
		})
	}
	return text, false
}

func appendAddress[T any](text []byte, p *T) []byte {
	return binary.LittleEndian.AppendUint64(text, uint64(reflect.ValueOf(p).Pointer()))
}

func appendShape(text []byte, s tree.Shape) []byte {
	return strconv.AppendBool(append(text, byte(s.Method), byte(s.Load), byte(s.Crowd)), s.Discounted)
}
