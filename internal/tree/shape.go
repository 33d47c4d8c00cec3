package tree

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Shape says how the database is to find out whether a node holds. The zero value looks each row up.
type Shape struct {
	Method Method
	// Load is about how many rows will be tested.
	Load dialect.Load
	// Crowd is about how many principals the subject has.
	Crowd Crowd
	// Discounted hides the cost of making a list from the database's planner.
	Discounted bool
}

// Method is the direction in which a node is worked out.
type Method int

// The methods.
const (
	// LookUp starts from each row, and looks for its grants or parents.
	LookUp Method = iota
	// Hash starts from the subject, lists what it has once, and tests each row against that list.
	Hash
	// Seek makes the same list, and finds the rows in it through their index.
	Seek
)

// Crowd classes a subject by the number of its principals.
type Crowd int

// The crowds.
const (
	// Few principals are each looked up in the index.
	Few Crowd = iota
	// With Many it is cheaper to read a row's few grants.
	Many
	// With Vast it is also cheaper to read a grant table once than for each principal.
	Vast
)

// Known says that all the rows in question are among the children of a few parents,
// so that each parent can be judged once. Either the statement names those parents
// by Values, or they are the parents of the rows that have the keys in Children.
type Known struct {
	Values   []sqltext.Expr
	Children []conn.Row
}

// Any reports whether the parents are known.
func (k Known) Any() bool { return k.Values != nil || k.Children != nil }

// Discounted holds when its part does. The database's planner charges almost nothing for it.
type Discounted struct {
	node
	Of Node
}

// Rare always holds, and makes the database's planner expect few rows.
type Rare struct {
	node
	Table *model.Table
}

// Unchanged holds unless the database is testing a newer version of the row than
// subqueries can see. It only ever chooses between two forms of one condition.
type Unchanged struct {
	node
	Table *model.Table
}
