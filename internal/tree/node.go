// Package tree is the one representation that all stages share: a condition on a row.
//
// Package decide makes a tree, package check replaces its Go checks by their answers,
// package plan gives its nodes shapes, and package render writes it as SQL. This file
// says what each node means. Nothing in shape.go changes which rows a tree selects.
package tree

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// Node is a condition on one row. Where SQL would say NULL, it does not hold.
type Node interface{ isNode() }

// node makes a struct a [Node].
type node struct{}

func (node) isNode() {}

// Const holds for every row, or for none.
type Const bool

// The two constants.
const (
	True  Const = true
	False Const = false
)

// And holds when all its parts do. [All] makes one.
type And []Node

// Or holds when one of its parts does. [Any] makes one.
type Or []Node

func (Const) isNode() {}
func (And) isNode()   {}
func (Or) isNode()    {}

// Not holds when its part does not, so also where a comparison in it meets NULL. [Negate] makes one.
type Not struct {
	node
	Of Node
}

// If is Then for the rows that meet Cond, and Else for the others.
type If struct {
	node
	Cond, Then, Else Node
}

// Failed stands where a condition could not be found out. A tree that contains
// it never becomes SQL, so a failure cannot be negated into an allow.
type Failed struct {
	node
	Err error
}

// Compare holds when the row's column compares so with the values, which fit it.
type Compare struct {
	node
	Column *model.Column
	Op     policy.Operator
	Values []any
}

// CompareColumns holds when two columns of the row compare so. Op takes one value, and is not In.
type CompareColumns struct {
	node
	Left  *model.Column
	Op    policy.Operator
	Right *model.Column
}

// Among holds when the row has one of these keys. [OneOf] makes one.
type Among struct {
	node
	Table *model.Table
	Keys  []conn.Row
}

// Deleted holds when the row itself is soft-deleted. [Parent] needs no such node, since it looks only at live parents.
type Deleted struct {
	node
	Table *model.Table
}

// Rules holds when the row meets Where, which is all that a subject's rules say about
// one permission by the row's own columns. There can be thousands, so a request builds and renders them once,
// and knows them again by the pointer.
type Rules struct {
	node
	Where *Node
	Shape Shape
}

// Granted holds when a grant on a row of Table, to one of the subject's principals,
// has not expired and includes Permission. Key is the columns that name that row.
type Granted struct {
	node
	Table      *model.Table
	Key        model.Columns
	Permission policy.Permission
	Shape      Shape
}

// Edge is a link without the connections that a write has just made, so that
// those cannot help to authorise that write.
type Edge struct {
	*model.Link
	// NewParents are the keys of parents that count as having no children.
	// NewJoinRows are the keys of join rows that count as absent.
	NewParents, NewJoinRows []conn.Row
}

// Whole reports whether the edge is all of its link.
func (e Edge) Whole() bool { return len(e.NewParents)+len(e.NewJoinRows) == 0 }

// Parent holds when the row has a parent along the edge that meets Where. A
// soft-deleted join row links nothing. A soft-deleted parent counts only with EvenDeleted.
// A Has is one too: the related rows are its parents.
type Parent struct {
	node
	Edge
	Where       Node
	EvenDeleted bool
	// These only say how to find the parents; see shape.go.
	Shape Shape
	Known Known
}

// Child holds when the row has a child along the edge, even a soft-deleted one, that meets Where.
type Child struct {
	node
	Edge
	Where Node
}

// End holds when the row, which is one of a join table, names a row at this end that meets Where.
type End struct {
	node
	Join  *model.Table
	End   *model.End
	Where Node
}

// Decision holds when the row meets Gate and one of Sources. [Decide] makes one.
type Decision struct {
	node
	Table *model.Table
	// Permission only labels the decision, so that what is known of its size can be kept.
	Permission policy.Permission
	Gate       Node
	Sources    []Node
	Shape      Shape
}

// Again stands for the enclosing [Decision], in a [Parent] among its sources whose
// link stays within the table. So the decision holds for a row if it holds for a live parent: every row
// on the way up must be live and meet the gate, and the last must meet another source. Rows that only form a cycle give each other nothing.
type Again struct{ node }

// Question is what a custom check is asked.
type Question struct {
	Table      *model.Table
	Permission policy.Permission
	Inserting  bool
}

// SQLCheck holds when the application's own SQL does. Marks are the places of ? and {row} in it.
type SQLCheck struct {
	node
	Predicate policy.Predicate
	Marks     []sqlscan.Span
}

// GoCheck holds when the row meets Candidates, which keeps other rows from the function, and the application's function says yes to
// Question. The function is told whether the row meets BuiltIn, or has a parent along
// one of Loops for which this node holds.
type GoCheck struct {
	node
	Question            Question
	Candidates, BuiltIn Node
	Loops               []Edge
	// Written lists the tables that the function must not read, because they hold changes yet to be judged.
	Written []*model.Table
	// Lenient says that the node also holds for a row that the function was not asked about, such as one
	// that has just been inserted. It is set where holding takes access away.
	Lenient bool
	// Variant tells apart the nodes that have one Question and differ in Candidates or BuiltIn.
	Variant string
}

// Earlier holds when Of does, with every other row read as it was before a write. The
// row under test keeps its new values. An Earlier within it takes its place.
type Earlier struct {
	node
	Past Past
	Of   Node
}

// Past has what a write has changed, by the name of the table. Nil stands for the present.
type Past map[string]*Changes

// Changes are those of one table.
type Changes struct {
	Table *model.Table
	// Inserted has the keys of new rows.
	Inserted []conn.Row
	// Updated has, for each changed row, its key and then what Columns held.
	Updated []conn.Row
	Columns model.Columns
}
