package dialect

import "github.com/rowguard/rowguard/internal/conn"

// Queries are the pieces from which filters and checks are made.
type Queries interface {
	// Plain selects a column so that the value is a string, number, []byte or nil
	// that InKeys takes back exactly.
	Plain(column expr) expr
	// Returned names a column of the table ref in a RETURNING list.
	Returned(ref, column expr) expr
	// InKeys holds when columns, which have the given types, equal one of keys.
	InKeys(columns []expr, types []string, keys []conn.Row) expr
	// KeyTable is keys as a derived table with columns n, counted from 1, and key1, key2, ...
	KeyTable(types []string, keys []conn.Row) expr
	// Texts prepares a list for repeated tests of whether a text column is in it.
	Texts(values []string) func(column expr) expr
	// TextList is values in the form that InTexts and Seek take.
	TextList(values []string) expr
	// InTexts holds when a text column is in the list. It suits a test of few rows.
	InTexts(column, list expr) expr
	// Seek selects the rows of search whose column is in the list, through the index
	// on that column. long says that the list has dozens of values or more.
	Seek(search Step, column, list expr, long bool) expr
	// Among selects the rows of search whose columns are in query, through the index
	// on them. ordered says that their types have an order.
	Among(search Step, columns []expr, ordered bool, query expr) expr
	// Sought is "column = value" in a form that keeps the planner to the column's index,
	// even when a few values account for most of the table. The type must have an order.
	Sought(column, value expr) expr
	// Unindexed is a text column in a form that no index serves.
	Unindexed(column expr) expr
	// Sifted is a later text column of an index, in a form that is tested on the entries
	// found, and does not multiply the searches by the length of a list.
	Sifted(column expr) expr
	// InArray is "column IN (query)" in a form that leads the planner to column's index.
	InArray(column, query expr) expr
	// InHash is "columns IN (query)" in a form that runs query once, if a row gets
	// that far, and looks each row up in the result.
	InHash(columns []expr, query expr, load Load) expr
	// Rare always holds, and makes the planner expect few rows.
	Rare(column expr) expr
	// Ample ends a list of outputs, so that the planner expects enough rows of the query to hash them. It may add a column.
	Ample() expr
	// Discounted is cond in a form to which the planner charges almost nothing.
	Discounted(cond expr) expr
	// DiscountedValue is the same for a value, such as a subquery that counts.
	DiscountedValue(value expr) expr
	// DiscountedList is the same for a query of one column. It is read to its end before its first row is given.
	DiscountedList(query expr) expr
	// Identical holds when column already has exactly this value, NULL included.
	Identical(column, value expr) expr
	// Operands returns a column and a value that fits it, ready for comparison.
	Operands(column expr, t Type, value any) (left, right expr)
	// InValues holds when column equals one of values, which fit it and go as one
	// parameter. It returns false for a type that cannot be sent so.
	InValues(column expr, t Type, values []any, load Load) (expr, bool)
	// HasPrefix holds when the text column starts with exactly prefix.
	HasPrefix(column, prefix expr) expr
	// Masked is a column, with its type, in the rows that meet visible, and NULL in the others.
	Masked(column, visible expr) expr
	// Comparable is a column in the form in which it compares with another of its kind.
	Comparable(column expr, t Type) expr
	// FromPlain is a value that Plain has selected, and KeyTable has sent as text, with its type again.
	FromPlain(value expr, t Type) expr
	// Correlated ends an EXISTS subquery that must run once for each outer row.
	Correlated() expr
	// Fence ends a derived table into which outer conditions must not be pushed.
	Fence() expr
	// Last always holds. A condition that contains it is tested after the plain
	// comparisons on the row that has this column, if the database would otherwise take those for granted.
	Last(column expr) expr
	// Recur is the recursive half of a CTE named cte, with one term for each step.
	Recur(cte expr, steps []Step) expr
	// RowVersion is the column that changes with each update of a row. It is empty
	// if the database never tests a statement's conditions on a newer version.
	RowVersion() expr
	// LockRows ends a SELECT so that its rows of ref stay as they are until the transaction ends.
	LockRows(ref expr) expr
	// LockWrites is called before a transaction that will write first reads.
	// table is any table that exists.
	LockWrites(c *conn.Conn, table expr) error
}

// Load is about how many rows a condition will test. It changes a condition's cost, and never its result.
type Load int

// The loads. The zero value is Usual.
const (
	Light Load = iota - 1 // too few rows to repay a hash table
	Usual
	Heavy // enough to repay a large one, which the planner charges for only once
)

// Step is a search for rows, such as one way to get from a row of a recursive CTE to further ones.
type Step struct{ Select, From, Where expr }
