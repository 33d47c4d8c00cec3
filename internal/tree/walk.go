package tree

import (
	"slices"
)

// Map returns n with f applied to each node directly in it. It does not look into [Rules].
func Map(n Node, f func(Node) Node) Node {
	each := func(parts []Node) []Node {
		mapped := make([]Node, len(parts))
		for i, part := range parts {
			mapped[i] = f(part)
		}
		return mapped
	}
	switch n := n.(type) {
	case And:
		return And(each(n))
	case Or:
		return Or(each(n))
	case Not:
		return Not{Of: f(n.Of)}
	case If:
		return If{Cond: f(n.Cond), Then: f(n.Then), Else: f(n.Else)}
	case Discounted:
		return Discounted{Of: f(n.Of)}
	case Earlier:
		n.Of = f(n.Of)
		return n
	case Parent:
		n.Where = f(n.Where)
		return n
	case Child:
		n.Where = f(n.Where)
		return n
	case End:
		n.Where = f(n.Where)
		return n
	case Decision:
		n.Gate, n.Sources = f(n.Gate), each(n.Sources)
		return n
	}
	return n
}

// Each calls f for the same nodes as [Map] does, in the same order, and builds nothing.
func Each(n Node, f func(Node)) {
	var parts []Node
	switch n := n.(type) {
	case And:
		parts = n
	case Or:
		parts = n
	case Not:
		f(n.Of)
	case If:
		parts = []Node{n.Cond, n.Then, n.Else}
	case Discounted:
		f(n.Of)
	case Earlier:
		f(n.Of)
	case Parent:
		f(n.Where)
	case Child:
		f(n.Where)
	case End:
		f(n.Where)
	case Decision:
		f(n.Gate)
		parts = n.Sources
	}
	for _, part := range parts {
		f(part)
	}
}

// Contains reports whether n, or a node at any depth in it, is a T.
func Contains[T Node](n Node) bool {
	_, found := n.(T)
	Each(n, func(part Node) { found = found || Contains[T](part) })
	return found
}

// Conjuncts lists the parts of an [And], or else n alone.
func Conjuncts(n Node) []Node {
	if and, ok := n.(And); ok {
		return and
	}
	return []Node{n}
}

// Alternatives lists the parts of an [Or], or else n alone.
func Alternatives(n Node) []Node {
	if or, ok := n.(Or); ok {
		return or
	}
	return []Node{n}
}

// Lead splits n into its first conjunct, from which its rows are best found, and the rest.
func Lead(n Node) (lead, rest Node) {
	if and, ok := n.(And); ok {
		return and[0], All(and[1:]...)
	}
	return n, True
}

// LedBy reports whether the lead of one of the nodes is a T.
func LedBy[T Node](nodes ...Node) bool {
	return slices.ContainsFunc(nodes, func(n Node) bool {
		if and, ok := n.(And); ok {
			n = and[0]
		}
		_, is := n.(T)
		return is
	})
}
