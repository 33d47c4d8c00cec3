package dialect

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

type postgres struct{}

func (postgres) Syntax() sqlscan.Dialect { return sqlscan.Postgres }
func (postgres) IsRowID(string) bool     { return false }

func (postgres) Quote(name string) string {
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

func sqlState(err error) string {
	var coded interface{ SQLState() string }
	if errors.As(err, &coded) {
		return coded.SQLState()
	}
	return ""
}

func (postgres) IsDataError(err error) bool {
	state := sqlState(err)
	return strings.HasPrefix(state, "22") || state == "21000"
}

func (postgres) ForeignKeyViolation(err error, constraints []string) bool {
	return sqlState(err) == "23503" && slices.ContainsFunc(constraints, func(name string) bool {
		return strings.Contains(err.Error(), name)
	})
}

func (postgres) Plain(column expr) expr         { return sqltext.F("{}::text", column) }
func (postgres) Returned(ref, column expr) expr { return sqltext.F("{}.{}", ref, column) }
func (postgres) Unindexed(column expr) expr     { return sqltext.F("({} || '')", column) }
func (postgres) Correlated() expr               { return sqltext.Raw(" OFFSET 0") }
func (postgres) Fence() expr                    { return sqltext.Raw(" OFFSET 0") }
func (postgres) LockRows(ref expr) expr         { return sqltext.F(" FOR NO KEY UPDATE OF {}", ref) }

func (postgres) RowVersion() expr { return sqltext.Raw("xmin") }

func (postgres) LockWrites(*conn.Conn, expr) error { return nil }

func (postgres) InKeys(columns []expr, types []string, keys []conn.Row) expr {
	switch {
	case len(keys) == 0:
		return sqltext.False()
	case len(keys) == 1:
		return equalsKey(columns, keys[0])
	case len(columns) == 1:
		return sqltext.F("{} = ANY({})", columns[0], keyArrays(types, keys))
	}
	return sqltext.F("{} IN (SELECT * FROM unnest({}))", sqltext.Tuple(columns...), keyArrays(types, keys))
}

func (postgres) KeyTable(types []string, keys []conn.Row) expr {
	return sqltext.F("(SELECT * FROM unnest({}) WITH ORDINALITY AS k({}, n))",
		keyArrays(types, keys), sqltext.Raw(commas(keyColumns(len(types)))))
}

// keyArrays sends each key column as one array, so that any number of keys is
// one statement text and stays under the parameter limit.
func keyArrays(types []string, keys []conn.Row) expr {
	arrays := make([]expr, len(types))
	for i, name := range types {
		literal := arrayLiteral(len(keys), func(row int) any { return keys[row][i] })
		arrays[i] = sqltext.F("{}::{}[]", sqltext.Val(literal), sqltext.Raw(name))
	}
	return sqltext.List(arrays...)
}

// arrayLiteral is an array in text form, which every driver can send.
func arrayLiteral(n int, element func(int) any) string {
	out := []byte{'{'}
	for i := range n {
		if i > 0 {
			out = append(out, ',')
		}
		var text string
		switch v := element(i).(type) {
		case nil:
			out = append(out, "NULL"...)
			continue
		case string:
			text = v
		case []byte:
			text = `\x` + hex.EncodeToString(v)
		case time.Time:
			text = v.Truncate(time.Microsecond).Format(time.RFC3339Nano)
		default:
			text = fmt.Sprint(v)
		}
		out = append(out, '"')
		for j := range len(text) {
			if text[j] == '"' || text[j] == '\\' {
				out = append(out, '\\')
			}
			out = append(out, text[j])
		}
		out = append(out, '"')
	}
	return string(append(out, '}'))
}

func (postgres) Texts(values []string) func(expr) expr {
	list := sqltext.Val(&sqltext.Shared{Value: arrayLiteral(len(values), func(i int) any { return values[i] })})
	return func(column expr) expr { return sqltext.F("{} = ANY({}::text[])", column, list) }
}

func (postgres) InArray(column, query expr) expr {
	return sqltext.F("{} = ANY(ARRAY({}))", column, query)
}

func (postgres) Identical(column, value expr) expr {
	return sqltext.F("({} IS NOT DISTINCT FROM {})", column, value)
}

func (p postgres) Operands(column expr, t Type, value any) (left, right expr) {
	switch {
	case t.Kind == Int:
		// The widest type, so that a value too large for the column is unequal and not an error.
		return column, sqltext.F("{}::bigint", sqltext.Val(value))
	case t.Kind == Float:
		return column, sqltext.F("{}::numeric", sqltext.Val(fmt.Sprint(value)))
	case t.Foreign:
		return p.Plain(column), sqltext.Val(value)
	}
	return column, sqltext.Val(value)
}

func (p postgres) InValues(column expr, t Type, values []any) (expr, bool) {
	switch {
	case t.Kind == Time:
		return expr{}, false // the driver knows how it stored the zone
	case t.Kind == Int:
		t.Name = "bigint"
	case t.Kind == Float:
		t.Name = "numeric"
	case t.Foreign:
		column, t.Name = p.Plain(column), "text"
	}
	list := arrayLiteral(len(values), func(i int) any { return values[i] })
	return sqltext.F("{} = ANY({}::{}[])", column, sqltext.Val(list), sqltext.Raw(t.Name)), true
}

func (postgres) HasPrefix(column expr, prefix string) expr {
	return sqltext.F("starts_with({}::text, {})", column, sqltext.Val(prefix))
}

// Recur joins several steps laterally, because the CTE may name itself only once.
func (postgres) Recur(cte expr, steps []Step) expr {
	if len(steps) == 1 {
		return sqltext.F("SELECT {} FROM {}, {} WHERE {}", steps[0].Select, cte, steps[0].From, steps[0].Where)
	}
	terms := make([]expr, len(steps))
	for i, s := range steps {
		terms[i] = sqltext.F("SELECT {} FROM {} WHERE {}", s.Select, s.From, s.Where)
	}
	return sqltext.F("SELECT rg_step.* FROM {}, LATERAL ({}) rg_step", cte, sqltext.Join(" UNION ALL ", terms...))
}
