package dialect

import (
	"slices"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Trials is what observe mode needs in order to try a read without the application noticing.
type Trials interface {
	// Restrain keeps the later statements of a transaction or savepoint from writing, and each from running
	// past the limit. It is empty if a failed read spoils no transaction, so that none is needed.
	Restrain(limit time.Duration) expr
	// Volatile reports whether a function with one of these names may have an effect, or give another answer each time.
	Volatile(c *conn.Conn, names []string) (bool, error)
	// Sortable reports whether ORDER BY takes a column whose type the driver gives this name.
	Sortable(typeName string) bool
}

var _, _ Trials = (*postgres)(nil), (*sqlite)(nil)

// TrialsOf returns that part of a dialect.
func TrialsOf(d Dialect) Trials { return d.(Trials) }

func (postgres) Restrain(limit time.Duration) expr {
	return sqltext.F("SELECT set_config('transaction_read_only', 'on', true), set_config('statement_timeout', {}, true)",
		sqltext.Val(strconv.FormatInt(limit.Milliseconds(), 10)))
}

func (sqlite) Restrain(time.Duration) expr { return expr{} }

func (postgres) Volatile(c *conn.Conn, names []string) (bool, error) {
	return c.Any(sqltext.Raw("pg_catalog.pg_proc"), sqltext.F("provolatile = 'v' AND proname IN ({})", nameList(names)))
}

// Volatile trusts a function that was registered as deterministic, and SQLite's own aggregates and
// clocks, which do not have that flag.
func (sqlite) Volatile(c *conn.Conn, names []string) (bool, error) {
	const deterministic = "flags & 2048 <> 0"
	return c.Any(sqltext.Raw("pragma_function_list"), sqltext.F("lower(name) IN ({}) AND NOT ("+deterministic+
		" OR builtin AND name NOT IN ('random', 'randomblob', 'load_extension'))", nameList(names)))
}

func nameList(names []string) expr {
	list := make([]expr, len(names))
	for i, name := range names {
		list[i] = sqltext.Val(name)
	}
	return sqltext.List(list...)
}

func (postgres) Sortable(typeName string) bool {
	return !slices.Contains([]string{"JSON", "_JSON", "XML", "POINT", "LINE", "LSEG", "BOX", "PATH", "POLYGON", "CIRCLE"}, typeName)
}

func (sqlite) Sortable(string) bool { return true }
