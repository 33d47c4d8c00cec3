// Package sqlscan reads the text of a statement as PostgreSQL or SQLite would,
// far enough to find every place where it reads or writes a table. It knows
// nothing of policies, and changes nothing: callers splice at its offsets.
package sqlscan

import "slices"

// Dialect selects the lexical rules and keywords.
type Dialect int

// The supported dialects.
const (
	Postgres Dialect = iota
	SQLite
)

// Limits on a statement that names a guarded table.
const (
	MaxLength = 16 << 20 // bytes
	MaxDepth  = 200      // nested brackets
)

// Span is a range of bytes in the statement. It starts at the start of a token
// and ends at the end of one, so text put at either end is never in a comment.
type Span struct{ Start, End int }

// Empty reports whether the span holds no text.
func (s Span) Empty() bool { return s.Start == s.End }

// Name is a table's name, unquoted and folded as by Fold. Schema may be empty.
type Name struct{ Schema, Table string }

// Kind is what a statement does.
type Kind int

// The kinds of statement.
const (
	// Other is everything not listed below: DDL, several statements, MERGE, COPY,
	// SELECT INTO, a WITH that modifies data, and so on.
	Other Kind = iota
	Select
	Insert
	Update
	Delete
)

// Statement is what Parse found. It is never changed afterwards, so it can be shared.
type Statement struct {
	SQL  string
	Kind Kind
	// Params are the placeholders, in order of position.
	Params []Param
	// Sources are all the tables read, at any depth, in order of position. The
	// target of a write is not among them, nor are references to CTEs.
	Sources []*Source
	// CTEs are the edits, in order of position, that give every common table
	// expression a name starting with "rg_cte_" while its references keep the old
	// name as their alias. After them no CTE can stand in for a real table.
	CTEs []Edit
	// Write is set for Insert, Update and Delete.
	Write *Write
	// Mentions is set for Other: the names that the statement may use as tables.
	Mentions []Name
	// Advice is set for some of kind Other. It says how to do the same with the other kinds.
	Advice string
	// Locks is set when a query in it has FOR UPDATE, FOR SHARE or their like.
	Locks bool
	// Terms are the parts of its conditions that can fail or vary. One inside another's subquery comes first.
	Terms []Term
	// Columns are the names in its expressions, in order of position.
	Columns []ColumnRef
	// Nested are its subqueries that the database may merge.
	Nested []Nested
	// Unnamed are the outputs that SQLite names by their text, for want of an alias.
	Unnamed []Span
	// Calls is set when one of its scopes has Calls set.
	Calls bool
	// CallsUnknown is set when it calls a function that might read any table.
	CallsUnknown bool
	// Stars is set when an output is * or t.*.
	Stars bool
}

// ColumnsIn returns those of the statement's Columns that start within span.
func (s *Statement) ColumnsIn(span Span) []ColumnRef {
	index := func(offset int) int {
		i, _ := slices.BinarySearchFunc(s.Columns, offset, func(c ColumnRef, offset int) int { return c.Start - offset })
		return i
	}
	return s.Columns[index(span.Start):index(span.End)]
}

// Param is a placeholder, with the index, from zero, of its argument.
type Param struct {
	Span
	Arg int
}

// Edit replaces a span with text.
type Edit struct {
	Span
	Text string
}

// Slot is a WHERE or ON condition, to which more can be ANDed. Where a WHERE is
// missing, Cond is empty and lies where " WHERE ..." would go.
type Slot struct{ Cond Span }

// Source is a table that stands where rows are read from it.
type Source struct {
	Name Name
	// Table covers the name as written, with its schema and any ONLY or *. On SQLite
	// it takes in the brackets of "(t)" and the arguments of a virtual table.
	Table Span
	// Alias covers "AS a", "a" or "a(x, y)". It is empty, at Table.End, if there is none.
	Alias Span
	// Hint covers INDEXED BY, NOT INDEXED or TABLESAMPLE after the alias. It is
	// empty, at Alias.End, if there is none.
	Hint Span
	// Ref is the text that qualifies the source's columns: its alias, or else the
	// last part of its name, as written. A keyword that needs quotes there gets them.
	Ref string
	// Identity is that alias or name exactly as the database compares it.
	Identity string
	// Slot is where a condition on Ref has exactly the effect of removing rows from
	// the table. Sources may share one. It is nil when there is no such place.
	Slot *Slot
	// Scope is that of its block, in which it is Items[Index]. It is nil for a source that is no item.
	Scope *Scope
	Index int
	// Renamed is set when its alias renames its columns, or is one of those that callers splice in.
	Renamed bool
	// Depth is the number of subqueries around the source.
	Depth int
	// Form is how the table is used.
	Form Form
	// Keyword covers the word TABLE of a TableQuery.
	Keyword Span
	// Pins are the conditions of its block's WHERE that fix a column. An
	// unqualified one goes to each source of the block, up to a limit.
	Pins []Pin
	// Alone is set when the source is all of the outermost FROM and no CTE is in
	// scope, so that Slot.Cond can be evaluated with this table only.
	Alone bool
	// Limit and Offset are those of its block, when that can stop early: it has
	// no GROUP BY, DISTINCT, aggregate or window. Each is a number or a placeholder.
	Limit, Offset Span
	// Sorted is set with them when the block's order may depend on this source. If
	// the first term is a plain column, SortedBy is its folded name.
	Sorted   bool
	SortedBy string
	// Returned is set when its block is the outermost, and hands out each row that it finds.
	Returned bool
}

// Form is the syntax in which a source stands.
type Form int

// The forms. The last two have no alias and no Slot.
const (
	FromItem   Form = iota // in FROM, JOIN or USING
	InTable                // SQLite: x IN t
	TableQuery             // PostgreSQL: TABLE t
)

// Pin is a conjunct "column = v" or "column IN (v, ...)" in which each v is a
// placeholder or a literal, and the column is unqualified or qualified by the
// source. A conjunct "(a, b) IN ((v, v), ...)" gives a pin for each column.
type Pin struct {
	Column string // folded
	Values []Span
}

// Write is the outline of an INSERT, UPDATE or DELETE.
type Write struct {
	// Target is the table written. For Update and Delete its Slot is the WHERE.
	Target *Source
	// With covers the WITH clause that leads to the write, or is empty.
	With Span
	// ReadsWith is set when From or the WHERE may need that clause. Varies is then set too.
	ReadsWith bool
	// Replaces is set for SQLite's OR REPLACE and REPLACE INTO.
	Replaces bool
	// Set is the SET list of an UPDATE.
	Set []Assignment
	// From covers the list after UPDATE's FROM or DELETE's USING, or is empty.
	From Span
	// Varies is set when a second evaluation of From and the WHERE may find other rows, or have an effect.
	Varies bool
	// ColumnList covers an INSERT's list of columns with its brackets. Without one it is empty, and lies where that would go.
	ColumnList Span
	// ColumnsEnd covers the bracket that ends it, if VALUES follows.
	ColumnsEnd Span
	// Columns are the folded names in that list.
	Columns []string
	// Rows are an INSERT's VALUES. DEFAULT VALUES is one row without values, and DefaultValues covers those words.
	Rows          [][]Value
	DefaultValues Span
	// Query covers what gives an INSERT its rows if that is not a plain list of VALUES, which leaves Rows empty.
	// If it is one SELECT, QueryOutputs covers what that selects.
	Query, QueryOutputs Span
	// Conflict is an INSERT's ON CONFLICT, or nil.
	Conflict *Conflict
	// Returning covers the list after RETURNING. Without one it is empty, and
	// lies where " RETURNING ..." would go.
	Returning Span
	// Outputs are the items of that list.
	Outputs []Span
}

// Assignment is "column = value". "(a, b) = ..." gives one for each column, with an Expression.
type Assignment struct {
	Column string // folded
	Value  Value
}

// Value is an expression in VALUES or SET.
type Value struct {
	Span
	Kind ValueKind
}

// ValueKind tells how much is known of a Value.
type ValueKind int

// The kinds of value.
const (
	Expression ValueKind = iota // anything not listed below
	Constant                    // one placeholder or literal, NULL included
	Default                     // DEFAULT
	Column                      // one column, such as excluded.id
)

// Conflict is an ON CONFLICT clause.
type Conflict struct {
	// Columns (folded) or Constraint is the target. Both are empty if there is none.
	Columns    []string
	Constraint string
	// Computed is set when the target holds an expression or a collation.
	Computed bool
	// Target covers all between ON CONFLICT and DO. TargetWhere covers the condition of a partial index, or is empty.
	Target, TargetWhere Span
	// Set is empty for DO NOTHING. Slot is the WHERE of DO UPDATE.
	Set  []Assignment
	Slot *Slot
}
