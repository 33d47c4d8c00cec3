package dialect

import (
	"encoding/hex"
	"fmt"
	"strconv"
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

func (postgres) Plain(column expr) expr         { return sqltext.F("{}::text", column) }
func (postgres) Returned(ref, column expr) expr { return sqltext.F("{}.{}", ref, column) }
func (postgres) Unindexed(column expr) expr     { return sqltext.F("({} || '')", column) }
func (postgres) Sifted(column expr) expr        { return column }
func (postgres) Correlated() expr               { return sqltext.Raw(" OFFSET 0") }
func (postgres) Fence() expr                    { return sqltext.Raw(" OFFSET 0") }
func (postgres) LockRows(ref expr) expr         { return sqltext.F(" FOR NO KEY UPDATE OF {}", ref) }

func (postgres) Traits() Traits {
	return Traits{
		ReplansBoundLimit: true, WeighsJoins: true, Lateral: true, JoinsEmptyRow: true,
		ReturnsJoinedTables: true, NamesWholeRows: true, GroupsByKey: true, MovesUpdatedRows: true,
	}
}

func (postgres) Style() sqltext.Style { return sqltext.Numbered }

func (postgres) Last(expr) expr { return sqltext.True() }

func (postgres) RowVersion() expr { return sqltext.Raw("xmin") }

func (postgres) LockWrites(*conn.Conn, expr) error { return nil }

func (postgres) InKeys(columns []expr, types []string, keys []conn.Row) expr {
	switch {
	case len(keys) == 0:
		return sqltext.False()
	case len(keys) == 1:
		return equalsKey(columns, keys[0])
	case len(columns) > 1:
		return sqltext.F("{} IN (SELECT * FROM unnest({}))", sqltext.Tuple(columns...), keyArrays(types, keys))
	case len(keys) >= longRun && postgresType(types[0], "").Kind == Int && consecutive(keys):
		return sqltext.F("({} BETWEEN {} AND {})", columns[0], sqltext.Val(keys[0][0]), sqltext.Val(keys[len(keys)-1][0]))
	}
	return inArray(columns[0], keyArrays(types, keys), len(keys), Usual)
}

// longRun is the number of keys from which reading them as a range repays the planning of each run.
const longRun = 500

// consecutive reports whether the keys are integers that count up by one, as a sequence gives them to a batch.
func consecutive(keys []conn.Row) bool {
	var last int64
	for i, key := range keys {
		n, err := strconv.ParseInt(key.Text(0), 10, 64)
		if err != nil || i > 0 && (n <= last || n-1 != last) {
			return false
		}
		last = n
	}
	return true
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
		arrays[i] = unseen(sqltext.Val(literal), name)
	}
	return sqltext.List(arrays...)
}

// unseen is an array parameter that the planner cannot look into. A plan made for
// one value is then no better than the generic plan, which PostgreSQL keeps; otherwise
// it would plan every run anew, and that takes longer than most runs.
func unseen(array expr, element string) expr {
	return sqltext.F("(SELECT {}::{}[])::{}[]", array, sqltext.Raw(element), sqltext.Raw(element))
}

// longArray is the length from which an array is hashed, and not searched for each row.
const longArray = 32

func inArray(column, array expr, length int, load Load) expr {
	if length > longArray && load > Light {
		return sqltext.F("{} IN ({})", column, elements(array, load))
	}
	return sqltext.F("{} = ANY({})", column, array)
}

// elements selects those of an array, for a hash table. The planner expects 10, so the
// table gets crowded and each miss is slow. For a heavy load a second function, which
// yields nothing, makes it expect 1,000.
func elements(array expr, load Load) expr {
	if load < Heavy {
		return sqltext.F("SELECT unnest({})", array)
	}
	return sqltext.F("SELECT rg_key FROM (SELECT unnest({}) AS rg_key, generate_subscripts(ARRAY[0], 2)) rg_keys", array)
}

// arrayLiteral is an array in text form, which every driver can send.
func arrayLiteral(n int, element func(int) any) string {
	out := append(make([]byte, 0, 12*n+2), '{')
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

func (p postgres) Texts(values []string) func(expr) expr {
	list := unseen(p.TextList(values), "text")
	return func(column expr) expr { return inArray(column, list, len(values), Usual) }
}

func (postgres) TextList(values []string) expr {
	return sqltext.Val(&sqltext.Shared{Value: arrayLiteral(len(values), func(i int) any { return values[i] })})
}

func (postgres) InTexts(column, list expr) expr {
	return sqltext.F("{} = ANY({})", column, unseen(list, "text"))
}

// Sought adds a range that says nothing new. The planner takes any range to be narrow.
func (postgres) Sought(column, value expr) expr {
	return sqltext.F("({} = {} AND {} BETWEEN {} AND {})", column, value, column, value, value)
}

// Among leaves the planner no choice of join. It cannot know the size of query,
// and a guess that is too low makes it compare every row with every key.
func (p postgres) Among(search Step, columns []expr, ordered bool, query expr) expr {
	conds := make([]expr, len(columns))
	for i, column := range columns {
		value := sqltext.Raw("rg_among." + KeyColumn(i))
		if conds[i] = sqltext.F("{} = {}", column, value); ordered {
			conds[i] = p.Sought(column, value)
		}
	}
	return sqltext.F("SELECT rg_found.* FROM (SELECT DISTINCT * FROM ({}) rg_all) rg_among({}), LATERAL (SELECT {} FROM {} WHERE {} OFFSET 0) rg_found",
		query, sqltext.Raw(commas(keyColumns(len(columns)))), search.Select, search.From, sqltext.And(append(conds, search.Where)...))
}

func (p postgres) Seek(search Step, column, list expr, long bool) expr {
	if long {
		return sqltext.F("SELECT {} FROM {} WHERE {} IN (SELECT unnest({})) AND {}", search.Select, search.From, column, unseen(list, "text"), search.Where)
	}
	sought := sqltext.Raw("rg_sought")
	return sqltext.F("SELECT rg_found.* FROM unnest({}::text[]) rg_sought, LATERAL (SELECT {} FROM {} WHERE {} AND {} OFFSET 0) rg_found WHERE {}",
		list, search.Select, search.From, p.Sought(column, sought), search.Where, p.Rare(sought))
}

// InHash passes the keys through an array. The planner then expects few, so it never
// finds them too many to hash, after which it would search them all for each row.
// IS TRUE keeps it from making a join of the subquery on the strength of that.
func (postgres) InHash(columns []expr, query expr, load Load) expr {
	if len(columns) == 1 {
		return sqltext.F("({} IN ({})) IS TRUE", columns[0], elements(sqltext.F("ARRAY({})", query), load))
	}
	return sqltext.F("({} IN ({})) IS TRUE", sqltext.Tuple(columns...), query)
}

// Discounted is for lookups. The planner charges them to every row that is scanned,
// even if other conditions leave few, and on that sum spends longer on JIT than on the
// query. Of an EXISTS it charges the first branch's start, and one row's share of the rest.
// It takes IS NOT NULL to hold for most rows, and so plans as if there were no filter.
func (postgres) Discounted(cond expr) expr {
	return sqltext.F("(nullif(EXISTS (SELECT generate_series(1, 0) UNION ALL SELECT {} WHERE {}), false) IS NOT NULL)", sqltext.Raw(endless), cond)
}

// endless promises so many rows that the share of one in any charge is nothing. Only the first is ever read.
const endless = "generate_series(1, 9000000000000000000)"

// DiscountedValue works as Discounted does: the planner charges for a LIMIT as it does for an EXISTS.
func (postgres) DiscountedValue(value expr) expr {
	return sqltext.F("(SELECT rg_value FROM (SELECT NULL, generate_series(1, 0) UNION ALL SELECT {}, {} LIMIT 1) rg_first(rg_value, n))", value, sqltext.Raw(endless))
}

func (p postgres) DiscountedList(query expr) expr {
	return sqltext.F("SELECT unnest({})", p.DiscountedValue(sqltext.F("ARRAY({})", query)))
}

func (postgres) Rare(column expr) expr {
	return sqltext.F("({} IS NOT DISTINCT FROM {})", column, column)
}

// Ample is a function that yields one row, where the planner expects 1,000.
func (postgres) Ample() expr { return sqltext.Raw(", generate_subscripts(ARRAY[0], 1)") }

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

func (p postgres) InValues(column expr, t Type, values []any, load Load) (expr, bool) {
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
	return inArray(column, sqltext.F("{}::{}[]", sqltext.Val(list), sqltext.Raw(t.Name)), len(values), load), true
}

func (postgres) HasPrefix(column, prefix expr) expr {
	return sqltext.F("starts_with({}::text, {})", column, prefix)
}

func (postgres) Masked(column, visible expr) expr {
	return sqltext.F("(CASE WHEN {} THEN {} END)", visible, column)
}

func (p postgres) Comparable(column expr, t Type) expr {
	if t.Foreign {
		return p.Plain(column)
	}
	return column
}

func (postgres) FromPlain(value expr, t Type) expr {
	return sqltext.F("{}::{}", value, sqltext.Raw(t.Name))
}

// Recur joins the steps laterally. The CTE may name itself only once, and a plain
// join may scan the whole table for each level. Rare keeps the estimated cost of
// a walk, which is charged for each row that may need one, from setting off JIT.
func (p postgres) Recur(cte expr, steps []Step) expr {
	terms := make([]expr, len(steps))
	for i, s := range steps {
		terms[i] = sqltext.F("(SELECT {} FROM {} WHERE {} OFFSET 0)", s.Select, s.From, s.Where)
	}
	return sqltext.F("SELECT rg_step.* FROM {}, LATERAL ({}) rg_step WHERE {}",
		cte, sqltext.Join(" UNION ALL ", terms...), p.Rare(sqltext.F("{}.{}", cte, sqltext.Raw(KeyColumn(0)))))
}
