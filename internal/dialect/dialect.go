// Package dialect writes the SQL that differs between PostgreSQL and SQLite, and reads their catalogs.
// Package sqlscan has the differences in reading SQL.
package dialect

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

type expr = sqltext.Expr

// Dialect writes the SQL that only one database understands.
type Dialect interface {
	Queries
	Catalog
	Copies

	// Syntax is the dialect for reading the application's statements.
	Syntax() sqlscan.Dialect
	// Style is how statements are sent. It may change once Check has seen the server.
	Style() sqltext.Style
	// Traits tells how the database treats the application's statements.
	Traits() Traits
	// Quote makes an identifier of one name.
	Quote(name string) string
	// IsRowID reports whether column is a built-in second name for a table's key.
	IsRowID(column string) bool
	// InTransaction asks the database whether c's statements run in a transaction.
	InTransaction(c *conn.Conn) (bool, error)
	// ForeignKeyViolation reports whether err may be a violation of one of the
	// constraints, and whether the database has said so by naming it.
	ForeignKeyViolation(err error, constraints []string) (violated, named bool)
}

// Traits are the habits of a database that a rewritten statement must allow for.
type Traits struct {
	// ReplansBoundLimit says that a statement whose LIMIT is an argument is planned anew for each run.
	ReplansBoundLimit bool
	// WeighsJoins says that the order of a join follows from the number of rows that the planner expects of each table.
	WeighsJoins bool
	// Lateral says that a subquery in a FROM list can name the tables before it.
	Lateral bool
	// JoinsEmptyRow says that a table can be joined to (SELECT), a row without columns.
	JoinsEmptyRow bool
	// OnSeesLaterTables says that an ON can name the tables that follow it.
	OnSeesLaterTables bool
	// TestsRightJoinAsWritten says that [Queries.Last] has no effect on the right side of a RIGHT JOIN.
	TestsRightJoinAsWritten bool
	// ReturnsJoinedTables says that RETURNING * includes the tables in an update's FROM.
	ReturnsJoinedTables bool
	// NamesWholeRows says that a table's name is a value, its row, and that t.f can be a function of that.
	NamesWholeRows bool
	// GroupsByKey says that a table's other columns may be selected only if its key is in the GROUP BY.
	GroupsByKey bool
	// MovesUpdatedRows says that an update gives a row another [Table.Address].
	MovesUpdatedRows bool
	// ReturnsByTableName says that RETURNING knows the written table by its name, and not by its alias.
	ReturnsByTableName bool
}

// Catalog reads and writes the database's description of itself.
type Catalog interface {
	// Check refuses a server whose version or settings rowguard cannot work with.
	Check(c *conn.Conn) error
	// Describe returns what the database knows of a table, or nil if there is none.
	Describe(c *conn.Conn, schema, table string) (*Table, error)
	// Size selects cheap guesses at the number of a table's rows, that of its pages, and
	// the percentage of a visit to a page that any row costs when an index leads to it.
	Size(table string) expr
	// Spread selects two cheap guesses about an indexed column: how many rows share a value, or
	// NULL, and the percentage of rows that cost a page of their own when read in its order.
	Spread(table, column string) expr
	// Estimate asks the planner about a query, which does not run. It returns nil if the planner does not tell.
	Estimate(c *conn.Conn, query expr) (*Estimate, error)
	// LockSchema keeps other migrations waiting until the transaction ends.
	LockSchema(c *conn.Conn) error
	// SerialKey declares an integer primary key that counts up and is never reused.
	SerialKey() string
	// GrantsDDL creates a grant table, whose columns are given, with its index.
	GrantsDDL(g Grants, columns string) []string
	// CascadeDDL ties a grant table to its rows, so that they go together.
	CascadeDDL(g Grants) []string
	// EnforcesTies reports whether a tied grant can never outlive its row.
	EnforcesTies() bool
	// Cascades tells whether what CascadeDDL makes is in place.
	Cascades(c *conn.Conn, g Grants) (Tie, error)
}

// Estimate is the number of rows that a planner expects of a query without its limit, and its charge for finding them all.
type Estimate struct{ Rows, Cost float64 }

// Grants names a grant table and the table whose rows it is about.
type Grants struct {
	Name       string   // unquoted
	Columns    []string // the grant table's key columns
	Table      string   // quoted
	TableName  string   // unquoted, without schema
	KeyColumns []string // quoted
}

// Tie is the state of the connection between a grant table and its rows.
type Tie int

// The states of a tie.
const (
	Untied    Tie = iota
	Tied          // to the entity's table
	Elsewhere     // to a table that now has another name
)

// Table is the database's description of a table or view.
type Table struct {
	Schema string
	View   bool
	// Visible is set when the name without its schema means this table.
	// Shadowed is set when it means another one.
	Visible, Shadowed bool
	Columns           map[string]Column // by folded name
	// Order has the names that * stands for, as they are spelled.
	Order []string
	// Always has, by folded name, the columns that a foreign key keeps from ever naming an absent row.
	Always map[string]Referenced
	// Constraints maps the names of unique and foreign-key constraints to their folded columns.
	Unique, Foreign map[string][]string
	// Relatives are the partitions, children and parents through which its rows can also be reached.
	Relatives []sqlscan.Name
	// Computed lists the folded names of the virtual generated columns that no index has computed already.
	Computed []string
	// RowID is the column that the built-in row ID is a second name for, or empty.
	RowID string
	// Address lists the built-in columns that say where a row is stored. A view has none.
	Address []BuiltIn
	// Inert is set when it is known to have none of the application's triggers.
	Inert bool
	// Replaces is set when a constraint says ON CONFLICT REPLACE.
	Replaces bool
	// Collates is set when a column may have a collation that counts only on the left of a comparison.
	Collates bool
	// Rebuilt is set when it may be an altered copy of an earlier table, renamed into that one's place.
	Rebuilt bool
}

// BuiltIn is a column that the database gives a table by itself. Type is its type for casts.
type BuiltIn struct{ Name, Type string }

// Referenced is the column that a foreign key names. All its parts are folded.
type Referenced struct {
	Table  sqlscan.Name
	Column string
}

// place notes a column's place in Order, from zero. Gaps are closed once all are known.
func (t *Table) place(name string, at int64) {
	t.Order = append(t.Order, make([]string, max(0, int(at)+1-len(t.Order)))...)
	t.Order[at] = name
}

func (t *Table) closeGaps() {
	t.Order = slices.DeleteFunc(t.Order, func(name string) bool { return name == "" })
}

// Column is the database's description of a column.
type Column struct {
	Type      Type
	Declared  string // the type with its length, for declaring a like column
	Indexed   bool   // some index starts with it
	Generated bool
}

// Type is how a column's values compare.
type Type struct {
	Kind Kind
	// Name is the type for casts. It has no length, which would truncate.
	Name string
	// Foreign is set for a Text column that is not stored as text, such as an enum.
	Foreign bool
}

// Kind is a class of types.
type Kind int

// The kinds. Other can only be tested for NULL.
const (
	Other Kind = iota
	Int
	Float
	Text
	Bool
	Time
	UUID
	Bytes
)

// String names the kind as messages do.
func (k Kind) String() string {
	return [...]string{"opaque", "integer", "number", "text", "boolean", "time", "UUID", "binary"}[k]
}

// For returns the dialect of the GORM dialector with this name.
func For(name string) (Dialect, error) {
	switch name {
	case "postgres":
		return postgres{}, nil
	case "sqlite":
		return sqlite{roomyParser: new(atomic.Bool)}, nil
	}
	return nil, fmt.Errorf("%w: the %q dialect is not supported; use PostgreSQL or SQLite", policy.ErrInvalid, name)
}

// QuoteTable quotes a table's name, which may have a schema.
func QuoteTable(d Dialect, schema, table string) string {
	if schema == "" {
		return d.Quote(table)
	}
	return d.Quote(schema) + "." + d.Quote(table)
}

// KeyColumn is the name of key column i, from zero, in grant and key tables.
func KeyColumn(i int) string { return "key" + strconv.Itoa(i+1) }

func keyColumns(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = KeyColumn(i)
	}
	return names
}

func equalsKey(columns []expr, key conn.Row) expr {
	conds := make([]expr, len(columns))
	for i, c := range columns {
		conds[i] = sqltext.F("{} = {}", c, sqltext.Val(key[i]))
	}
	return sqltext.And(conds...)
}

func commas(names []string) string { return strings.Join(names, ", ") }
