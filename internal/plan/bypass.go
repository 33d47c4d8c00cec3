package plan

import (
	"github.com/rowguard/rowguard/internal/tree"
)

// bypassed takes out each table that is only passed through. "The row's team has a member who ..." becomes "a
// member with the row's team_id ...", if a foreign key proves that the team exists and nothing else is asked of it.
func bypassed(n tree.Node) tree.Node {
	if _, past := n.(tree.Earlier); past {
		return n // the row in between may not have existed then
	}
	n = tree.Map(n, bypassed)
	first, ok := n.(tree.Parent)
	if !ok || !first.Whole() || first.EvenDeleted {
		return n
	}
	where := first.Where
	if d, _ := where.(tree.Decision); len(d.Sources) == 1 && tree.Is(d.Gate, tree.True) {
		where = d.Sources[0]
	}
	if second, ok := where.(tree.Parent); ok && second.Whole() && !second.EvenDeleted {
		if second.Link = first.Through(second.Link); second.Link != nil {
			return second
		}
	}
	return n
}
