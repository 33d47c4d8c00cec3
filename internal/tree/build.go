package tree

import (
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// The functions in this file leave out what cannot matter, so that "a rule gives all
// rows" is plainly True. They never leave out a failure.

// All holds when every part does.
func All(parts ...Node) Node {
	kept, whole := fold(parts, False)
	if whole != nil {
		return whole
	}
	return And(kept)
}

// Any holds when some part does.
func Any(parts ...Node) Node {
	kept, whole := fold(parts, True)
	if whole != nil {
		return whole
	}
	return Or(kept)
}

// fold returns the parts that are not constants, or one node that can stand for them all.
func fold(parts []Node, decisive Const) (kept []Node, whole Node) {
	for _, part := range parts {
		switch part := part.(type) {
		case Failed:
			return nil, part
		case Const:
			if part == decisive {
				whole = decisive
			}
		default:
			kept = append(slices.Grow(kept, len(parts)-len(kept)), part)
		}
	}
	switch {
	case whole != nil:
	case len(kept) == 0:
		whole = !decisive
	case len(kept) == 1:
		whole = kept[0]
	}
	return kept, whole
}

// Is reports whether n is this constant.
func Is(n Node, value Const) bool {
	c, ok := n.(Const)
	return ok && c == value
}

// Negate holds when n does not.
func Negate(n Node) Node {
	switch n := n.(type) {
	case Const:
		return !n
	case Failed:
		return n
	case Not:
		return n.Of
	case Or:
		if slices.ContainsFunc(n, func(part Node) bool { _, not := part.(Not); return not }) { // an index may serve what is left of it
			parts, _ := Map(n, Negate).(Or)
			return All(parts...)
		}
	}
	return Not{Of: n}
}

// Choose is then for the rows that meet cond, and otherwise for the rest.
func Choose(cond, then, otherwise Node) Node {
	for _, part := range []Node{cond, then, otherwise} {
		if e, ok := part.(Earlier); ok {
			part = e.Of
		}
		if failed, ok := part.(Failed); ok {
			return failed
		}
	}
	return If{Cond: cond, Then: then, Else: otherwise}
}

// OneOf holds for the rows of t that have one of keys.
func OneOf(t *model.Table, keys []conn.Row) Node {
	if len(keys) == 0 {
		return False
	}
	return Among{Table: t, Keys: keys}
}

// Simplified is n, or something plainer if n is a [Parent], [End] or [Rules] whose answer is known.
func Simplified(n Node) Node {
	var where Node
	switch n := n.(type) {
	case Parent:
		if where = n.Where; Is(where, True) {
			return n // there must still be a parent
		}
	case End:
		if where = n.Where; Is(where, True) {
			return n
		}
	case Rules:
		where = *n.Where
	}
	switch where.(type) {
	case Const, Failed:
		return where
	}
	return n
}

// Decide holds for the rows of t that meet gate and one of the sources.
func Decide(t *model.Table, p policy.Permission, gate Node, sources []Node) Node {
	kept, whole := fold(sources, True)
	d := Decision{Table: t, Permission: p, Gate: gate, Sources: kept}
	switch whole.(type) {
	case Const, Failed:
		return All(gate, whole)
	}
	if _, failed := gate.(Failed); failed || Is(gate, False) {
		return gate
	}
	if _, own := d.Split(); len(own) == 0 {
		return False
	}
	return d
}

// Split sorts the sources into the edges along which rows of the table pass the decision to each other, and the rest.
func (d Decision) Split() (loops []Edge, own []Node) {
	if !slices.ContainsFunc(d.Sources, IsLoop) {
		return nil, d.Sources
	}
	for _, source := range d.Sources {
		if parent, _ := source.(Parent); IsLoop(source) {
			loops = append(loops, parent.Edge)
		} else {
			own = append(own, source)
		}
	}
	return loops, own
}

// IsLoop reports whether a source of a decision is that same decision on a parent.
func IsLoop(source Node) bool {
	parent, _ := source.(Parent)
	_, again := parent.Where.(Again)
	return again
}
