package tree_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/tree"
	"github.com/rowguard/rowguard/policy"
)

var columns = []*model.Column{{Name: "a"}, {Name: "b"}, {Name: "c"}}

// holds evaluates comparisons of integers in Go.
func holds(n tree.Node, row []int64) bool {
	switch n := n.(type) {
	case tree.Const:
		return bool(n)
	case tree.Not:
		return !holds(n.Of, row)
	case tree.And:
		return !slices.ContainsFunc(n, func(part tree.Node) bool { return !holds(part, row) })
	case tree.Or:
		return slices.ContainsFunc(n, func(part tree.Node) bool { return holds(part, row) })
	case tree.Compare:
		return slices.Contains(n.Values, any(row[slices.Index(columns, n.Column)])) == (n.Op != policy.OpNe)
	}
	panic(n)
}

// draw returns one condition twice: written out, and made by the constructors.
func draw(r *rand.Rand, depth int) (plain, folded tree.Node) {
	kind := r.IntN(8)
	switch {
	case kind == 0:
		c := tree.Const(r.IntN(2) == 0)
		return c, c
	case depth == 0 || kind < 4:
		c := tree.Compare{Column: columns[r.IntN(3)], Op: []policy.Operator{policy.OpEq, policy.OpIn, policy.OpNe}[r.IntN(3)], Values: []any{r.Int64N(3)}}
		return c, c
	case kind == 4:
		plain, folded = draw(r, depth-1)
		return tree.Not{Of: plain}, tree.Negate(folded)
	}
	n := r.IntN(4)
	plains, foldeds := make([]tree.Node, n), make([]tree.Node, n)
	for i := range n {
		plains[i], foldeds[i] = draw(r, depth-1)
	}
	if kind == 5 {
		return tree.Or(plains), tree.Any(foldeds...)
	}
	return tree.And(plains), tree.All(foldeds...)
}

func TestFoldingAndMergingKeepTheRows(t *testing.T) {
	shorter := 0
	for seed := range uint64(3000) {
		r := rand.New(rand.NewPCG(seed, 0))
		plain, folded := make(tree.Or, 1+r.IntN(5)), []tree.Node(nil)
		for i := range plain {
			var one tree.Node
			plain[i], one = draw(r, 2)
			folded = append(folded, one)
		}
		merged := tree.Merged(folded)
		before, _ := tree.Any(folded...).(tree.Or)
		if after, _ := merged.(tree.Or); len(after) < len(before) {
			shorter++
		}
		for i := range int64(27) {
			if row := []int64{i % 3, i / 3 % 3, i / 9}; holds(plain, row) != holds(merged, row) {
				t.Fatalf("seed %d: on %v\n%s\ndiffers from\n%s", seed, row, f.Outline(plain), f.Outline(merged))
			}
		}
	}
	if shorter < 100 {
		t.Errorf("only %d conditions were merged", shorter)
	}
}

func TestNoConstantHidesAFailure(t *testing.T) {
	failed := tree.Failed{Err: errors.New("broken")}
	for name, n := range map[string]tree.Node{
		"or true":    tree.Any(tree.True, failed),
		"and false":  tree.All(tree.False, failed),
		"not":        tree.Negate(failed),
		"parent":     tree.Simplified(tree.Parent{Where: failed}),
		"source":     tree.Decide(nil, policy.Read, tree.False, []tree.Node{tree.True, failed}),
		"gate":       tree.Decide(nil, policy.Read, failed, []tree.Node{tree.Granted{}}),
		"empty gate": tree.Decide(nil, policy.Read, failed, nil),
	} {
		if !tree.Contains[tree.Failed](n) {
			t.Errorf("%s gave %s", name, f.Outline(n))
		}
	}
}

func TestACycleAloneGivesNothing(t *testing.T) {
	if n := tree.Decide(nil, policy.Read, tree.True, []tree.Node{tree.Parent{Where: tree.Again{}}, tree.False}); !tree.Is(n, tree.False) {
		t.Errorf("got %#v", n)
	}
}
