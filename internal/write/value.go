package write

import (
	"database/sql/driver"
	"reflect"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
)

// This file tells what the text of a statement says of the values that it writes. Anyone may have
// written that text, so a value is taken for zero, a default or the present time only if it is sure to be.

func (w *write) text(span sqlscan.Span) string { return w.s.Text[span.Start:span.End] }

// queried lists the columns to which an insert's query may give a value.
func (w *write) queried() (names []string) {
	switch {
	case w.outline.Query.Empty():
		return nil
	case w.outline.Columns != nil:
		return w.outline.Columns
	}
	for name := range w.t.Stored.Columns {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

// mayInsert reports whether an insert may give a column something other than zero or its default.
func (w *write) mayInsert(c *model.Column) bool {
	return slices.Contains(w.queried(), c.Name) || slices.ContainsFunc(w.inserting(c), func(v sqlscan.Value) bool { return !w.leavesUnset(c, v) })
}

// clocks are the usual ways to ask a database for the time, in lower case.
var clocks = []string{"now()", "current_timestamp", "localtimestamp", "clock_timestamp()", "statement_timestamp()", "datetime('now')"}

// comparesWith reports whether a constant that can be assigned to a column can also be compared with it. PostgreSQL stores 5 as text, but does not compare them.
func (w *write) comparesWith(c *model.Column, v sqlscan.Value) bool {
	_, bound := w.s.Argument(v.Span)
	return bound || c.Type.Kind != dialect.Text || strings.HasSuffix(w.text(v.Span), "'") || strings.EqualFold(w.text(v.Span), "NULL")
}

// inserting lists what each row of an insert's VALUES gives for a column.
func (w *write) inserting(c *model.Column) (values []sqlscan.Value) {
	if i := slices.Index(w.outline.Columns, c.Name); i >= 0 {
		for _, row := range w.outline.Rows {
			values = append(values, row[i])
		}
	}
	return values
}

// stampSlack is how far a time stamp can be from the clock, and still be taken for GORM's own.
const stampSlack = time.Minute

// isNow reports whether a value is the present time, by the database's clock or in any of the forms that GORM's time stamps have.
func (w *write) isNow(v sqlscan.Value) bool {
	if slices.Contains(clocks, strings.ToLower(w.text(v.Span))) {
		return true
	}
	arg, _ := w.s.Argument(v.Span)
	near := func(t time.Time) bool { return t.Sub(w.Now).Abs() < stampSlack }
	switch plain, _ := driver.DefaultParameterConverter.ConvertValue(arg); plain := plain.(type) { // anything else is no time
	case time.Time:
		return near(plain)
	case int64:
		return near(time.Unix(plain, 0)) || near(time.UnixMilli(plain)) || near(time.Unix(0, plain))
	}
	return false
}

// isZero reports whether a value is NULL, or what GORM sends for a field that holds its zero value.
func (w *write) isZero(c *model.Column, v sqlscan.Value) bool {
	if arg, bound := w.s.Argument(v.Span); bound {
		return c.IsZero(w.s.Ctx, arg)
	}
	text := w.text(v.Span)
	if c.SpellsZero(text) {
		return true
	}
	// A field can write itself as an expression.
	valuer, ok := reflect.Zero(c.Field.FieldType).Interface().(gorm.Valuer)
	if !ok || w.s.HandWritten() || c.Field.FieldType.Kind() == reflect.Pointer {
		return false
	}
	zero, args := valuer.GormValue(w.s.Ctx, w.Engine.Root), w.s.ArgumentsIn(v.Span)
	head, _, _ := strings.Cut(zero.SQL, "?")
	return strings.HasPrefix(text, strings.TrimSpace(head)) && slices.EqualFunc(args, zero.Vars, reflect.DeepEqual)
}

// leavesUnset reports whether a value of an insert is what GORM sends for a field that was left zero.
func (w *write) leavesUnset(c *model.Column, v sqlscan.Value) bool {
	if v.Kind == sqlscan.Default || w.isZero(c, v) {
		return true
	}
	arg, bound := w.s.Argument(v.Span)
	if !bound {
		return w.text(v.Span) == c.Field.DefaultValue && !w.s.HandWritten() || w.stamps(c, v)
	}
	fallback, has := c.Default()
	return has && c.Equals(arg, fallback) || w.stamps(c, v)
}

// stamps reports whether a value gives one of GORM's time stamps the present time.
func (w *write) stamps(c *model.Column, v sqlscan.Value) bool {
	return c.Field.AutoCreateTime+c.Field.AutoUpdateTime > 0 && w.isNow(v)
}
