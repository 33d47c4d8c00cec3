package conn

import (
	"cmp"
	"database/sql"
	"fmt"
	"strconv"
	"strings"
)

// Result is a statement's rows, held in memory as the driver gave them.
type Result struct {
	Columns []*sql.ColumnType
	Rows    []Row

	unmarked bool
}

// Row is one row of driver values.
type Row []any

// Read drains and closes rows. It takes both results of a Query call.
func Read(rows *sql.Rows, err error) (*Result, error) {
	if err != nil {
		return nil, err
	}
	columns, err := rows.ColumnTypes()
	if err != nil {
		return nil, cmp.Or(rows.Err(), rows.Close(), err)
	}
	res, into := &Result{Columns: columns}, make([]any, len(columns))
	for err == nil && rows.Next() {
		row := make(Row, len(into))
		for i := range row {
			into[i] = &row[i]
		}
		res.Rows, err = append(res.Rows, row), rows.Scan(into...)
	}
	return res, cmp.Or(err, rows.Err(), rows.Close())
}

// TextMark is put before text by a query whose driver would take some texts for
// times, in columns without a declared type. Query and Cut take it off again.
const TextMark = "\x01"

func (r *Result) unmark(from int) {
	if r.unmarked {
		return
	}
	r.unmarked = true
	for i := from; i < len(r.Columns); i++ {
		if r.Columns[i].DatabaseTypeName() != "" {
			continue
		}
		for _, row := range r.Rows {
			if text, ok := row[i].(string); ok {
				row[i] = strings.TrimPrefix(text, TextMark)
			}
		}
	}
}

// Cut removes the last n columns from r and returns them.
func (r *Result) Cut(n int) []Row {
	keep := len(r.Columns) - n
	r.unmark(keep)
	r.Columns = r.Columns[:keep]
	tails := make([]Row, len(r.Rows))
	for i, row := range r.Rows {
		r.Rows[i], tails[i] = row[:keep], row[keep:]
	}
	return tails
}

// Int returns column i, which must be an integer or NULL.
func (r Row) Int(i int) int64 {
	n, _ := r[i].(int64)
	return n
}

// Flag reports whether column i is the integer 1.
func (r Row) Flag(i int) bool { return r.Int(i) == 1 }

// Text returns column i as text. NULL is empty.
func (r Row) Text(i int) string {
	switch v := r[i].(type) {
	case string:
		return v
	case []byte:
		return string(v)
	case int64:
		return strconv.FormatInt(v, 10)
	case float64:
		return strconv.FormatFloat(v, 'g', -1, 64)
	case nil:
		return ""
	default:
		return fmt.Sprint(v)
	}
}

// ID is equal for two rows of plain values exactly when their values are.
func (r Row) ID() string {
	var b strings.Builder
	for i, v := range r {
		switch v.(type) {
		case nil:
			b.WriteByte('n')
		case string:
			b.WriteByte('s')
		case []byte:
			b.WriteByte('b')
		default:
			b.WriteByte('d')
		}
		text := r.Text(i)
		b.WriteString(strconv.Itoa(len(text)))
		b.WriteByte(':')
		b.WriteString(text)
	}
	return b.String()
}
