package dialect

import (
	"encoding/hex"
	"encoding/json"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// shortList is the longest list sent as placeholders. Longer ones go as one JSON
// value, to stay under the parameter limit.
const shortList = 16

type sqlite struct {
	// roomyParser is set once the server is known to be 3.46 or later, whose parser's stack can grow.
	roomyParser *atomic.Bool
}

func (sqlite) Traits() Traits {
	return Traits{OnSeesLaterTables: true, TestsRightJoinAsWritten: true, ReturnsByTableName: true}
}

// Style flattens only where it must, because newer versions limit the number of uses of WITH entries.
func (s sqlite) Style() sqltext.Style {
	if s.roomyParser.Load() {
		return sqltext.Positional
	}
	return sqltext.Flat
}

func (sqlite) Syntax() sqlscan.Dialect { return sqlscan.SQLite }

// Quote uses backticks: a double-quoted name that matches no column would become a string.
func (sqlite) Quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

func (sqlite) IsRowID(column string) bool {
	return column == "rowid" || column == "oid" || column == "_rowid_"
}

// Plain hides the declared type, from which drivers would make a time or a boolean.
// Some then guess from the text, so that gets conn.TextMark in front.
func (sqlite) Plain(column expr) expr {
	return sqltext.F("CASE typeof({}) WHEN 'text' THEN char(1) || {} ELSE {} END", column, column, column)
}

func (sqlite) Returned(_, column expr) expr    { return column }
func (sqlite) Unindexed(column expr) expr      { return sqltext.F("+{}", column) }
func (s sqlite) Sifted(column expr) expr       { return s.Unindexed(column) }
func (sqlite) InArray(column, query expr) expr { return sqltext.F("{} IN ({})", column, query) }
func (sqlite) Correlated() expr                { return expr{} }
func (sqlite) Fence() expr                     { return sqltext.Raw(" LIMIT -1 OFFSET 0") }
func (sqlite) RowVersion() expr                { return expr{} }
func (sqlite) LockRows(expr) expr              { return expr{} }

// LockWrites takes the write lock now. A transaction that reads first cannot
// wait for it later, and would fail at once with SQLITE_BUSY.
func (sqlite) LockWrites(c *conn.Conn, table expr) error {
	_, err := c.Exec(sqltext.F("DELETE FROM {} WHERE 0", table))
	return err
}

func (s sqlite) InKeys(columns []expr, types []string, keys []conn.Row) expr {
	switch len(keys) {
	case 0:
		return sqltext.False()
	case 1:
		return equalsKey(columns, keys[0])
	}
	return sqltext.F("{} IN (SELECT {} FROM {})",
		sqltext.Tuple(columns...), sqltext.Raw(commas(keyColumns(len(columns)))), s.KeyTable(types, keys))
}

func (sqlite) KeyTable(types []string, keys []conn.Row) expr {
	var b sqltext.Builder
	if list, binary, ok := keysAsJSON(keys); ok {
		b.Text("(SELECT key + 1 AS n")
		for i := range types {
			value := sqltext.F("json_extract(value, '$[{}]')", sqltext.Int(i))
			if binary[i] {
				value = sqltext.F("unhex({})", value)
			}
			b.Add(sqltext.F(", {} AS {}", value, sqltext.Raw(KeyColumn(i))))
		}
		b.Add(sqltext.F(" FROM json_each({}))", sqltext.Val(list)))
		return b.Expr()
	}
	b.Text("(SELECT column1 AS n")
	for i := range types {
		b.Add(sqltext.F(", column{} AS {}", sqltext.Int(i+2), sqltext.Raw(KeyColumn(i))))
	}
	rows := make([]expr, len(keys))
	for i, key := range keys {
		rows[i] = sqltext.F("({}, {})", sqltext.Int(i+1), sqltext.List(sqltext.Vals(key)...))
	}
	b.Add(sqltext.F(" FROM (VALUES {}))", sqltext.List(rows...)))
	return b.Expr()
}

// keysAsJSON fails for keys that would not come back from JSON exactly. binary
// tells which columns were written in hexadecimal.
func keysAsJSON(keys []conn.Row) (list string, binary []bool, ok bool) {
	binary = make([]bool, len(keys[0]))
	rows := make([]conn.Row, len(keys))
	for n, key := range keys {
		rows[n] = make(conn.Row, len(key))
		for i, v := range key {
			bytes, isBinary := v.([]byte)
			if n == 0 {
				binary[i] = isBinary
			}
			text, isText := v.(string)
			_, isInt := v.(int64)
			switch {
			case isBinary != binary[i]:
				return "", nil, false
			case isBinary:
				rows[n][i] = hex.EncodeToString(bytes)
			case v == nil, isInt, isText && utf8.ValidString(text) && !strings.ContainsRune(text, 0):
				rows[n][i] = v
			default:
				return "", nil, false
			}
		}
	}
	data, err := json.Marshal(rows)
	return string(data), binary, err == nil
}

func (s sqlite) Texts(values []string) func(expr) expr {
	list := s.TextList(values)
	return func(column expr) expr { return s.InTexts(column, list) }
}

func (sqlite) TextList(values []string) expr {
	if len(values) <= shortList {
		return sqltext.List(sqltext.Vals(values)...)
	}
	data, _ := json.Marshal(values) // a list of strings always marshals
	return sqltext.F("SELECT value FROM json_each({})", sqltext.Val(string(data)))
}

func (sqlite) InTexts(column, list expr) expr { return sqltext.F("{} IN ({})", column, list) }

func (s sqlite) Seek(search Step, column, list expr, _ bool) expr {
	return sqltext.F("SELECT {} FROM {} WHERE {} AND {}", search.Select, search.From, s.InTexts(column, list), search.Where)
}

func (sqlite) Sought(column, value expr) expr { return sqltext.F("{} = {}", column, value) }

func (sqlite) Among(search Step, columns []expr, _ bool, query expr) expr {
	return sqltext.F("SELECT {} FROM {} WHERE {}", search.Select, search.From, sqltext.And(sqltext.F("{} IN ({})", sqltext.Tuple(columns...), query), search.Where))
}

// InHash keeps the columns from their indexes with a CASE. A plus on them would change how
// values compare, and one on the result makes each miss search the list for NULL.
func (sqlite) InHash(columns []expr, query expr, _ Load) expr {
	return sqltext.F("CASE WHEN {} IN ({}) THEN 1 ELSE 0 END", sqltext.Tuple(columns...), query)
}

func (sqlite) Discounted(cond expr) expr       { return cond }
func (sqlite) DiscountedValue(value expr) expr { return value }
func (sqlite) DiscountedList(query expr) expr  { return query }

// Rare is not needed: SQLite takes every subquery to have few rows.
func (sqlite) Rare(expr) expr { return sqltext.True() }

func (sqlite) Ample() expr { return expr{} }

func (sqlite) Identical(column, value expr) expr {
	return sqltext.F("({} IS {} COLLATE BINARY)", column, value)
}

// Operands compares times as instants: they are stored as text with any offset.
func (sqlite) Operands(column expr, _ Type, value any) (left, right expr) {
	if t, ok := value.(time.Time); ok {
		return sqltext.F("julianday({})", column), sqltext.F("julianday({})", sqltext.Val(t.UTC().Format(time.RFC3339Nano)))
	}
	return column, sqltext.Val(value)
}

func (sqlite) InValues(column expr, t Type, values []any, _ Load) (expr, bool) {
	if t.Kind != Int && t.Kind != Text && t.Kind != UUID {
		return expr{}, false
	}
	list, err := json.Marshal(values)
	return sqltext.F("{} IN (SELECT +value FROM json_each({}))", column, sqltext.Val(string(list))), err == nil
}

func (sqlite) HasPrefix(column, prefix expr) expr {
	return sqltext.F("instr({}, {}) = 1", column, prefix)
}

// Masked is a subquery, which unlike a CASE keeps the column's affinity and the declared type by which drivers read times.
func (sqlite) Masked(column, visible expr) expr {
	return sqltext.F("(SELECT {} WHERE {})", column, visible)
}

func (sqlite) Comparable(column expr, t Type) expr {
	if t.Kind == Time {
		return sqltext.F("julianday({})", column)
	}
	return column
}

func (sqlite) FromPlain(value expr, _ Type) expr { return value }

func (sqlite) Recur(cte expr, steps []Step) expr {
	terms := make([]expr, len(steps))
	for i, s := range steps {
		terms[i] = sqltext.F("SELECT {} FROM {}, {} WHERE {}", s.Select, cte, s.From, s.Where)
	}
	return sqltext.Join(" UNION ", terms...)
}

// Last is needed because SQLite, given "a = 1 AND f(a, b)", may test f(1, b) first. A
// filter inside f would then let any row through. It tests correlated subqueries last.
func (sqlite) Last(column expr) expr { return sqltext.F("(SELECT {} IS {})", column, column) }
