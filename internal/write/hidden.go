package write

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// A hidden field reads as zero, so saving a loaded row writes zero to it. That leaves the field as
// it is. Any other value counts as a change, even an equal one, or a denial would tell what is stored.

// hiddenSet is an assignment to a field that may be hidden.
type hiddenSet struct {
	// shown holds for the rows in which it is visible, and zero for those to which the statement writes zero.
	shown, zero expr
}

// keepHidden changes the statement so that it leaves hidden fields alone where it writes zero to them.
func (w *write) keepHidden() error {
	if !w.s.Masks() {
		return nil
	}
	w.hidden = map[*model.Column]hiddenSet{}
	set := w.set()
	for i, a := range set {
		c := w.t.Column(a.Column)
		if c == nil || w.s.Shown(c).IsTrue() {
			continue
		}
		if i > 0 && set[i-1].Value == a.Value || i+1 < len(set) && set[i+1].Value == a.Value {
			return w.s.Unsupported("%s of %s may be hidden, so it cannot be set in a list of columns; give it an assignment of its own", c.Field.Name, w.t.Label)
		}
		h, stored := hiddenSet{shown: w.s.Shown(c), zero: sqltext.False()}, c.Of(w.ref)
		switch {
		case w.copiesInserted(a):
			var err error
			if h.zero, err = w.insertsZero(c); err != nil {
				return err
			}
		case w.isZero(c, a.Value):
			h.zero = sqltext.True()
		case a.Value.Kind == sqlscan.Expression || a.Value.Kind == sqlscan.Column:
			w.s.Wrap(a.Value.Span, sqltext.F(" CASE WHEN {} THEN ({}) ELSE coalesce(nullif((", h.shown, w.s.Edited(a.Value.Span)), sqltext.F("), {}), {}) END ", w.zeroOf(c), stored))
		}
		if w.hidden[c] = h; !h.zero.IsFalse() {
			w.s.Wrap(a.Value.Span, sqltext.F(" CASE WHEN {} THEN {} ELSE ", sqltext.And(h.zero, sqltext.Not(h.shown)), stored), sqltext.Raw(" END "))
		}
	}
	return nil
}

// zeroOf is the zero value of a field in SQL, or NULL if it cannot be compared.
func (w *write) zeroOf(c *model.Column) expr {
	if zero, ok := c.Zero(); ok && c.Type.Kind != dialect.Time && !c.Type.Foreign {
		return sqltext.Val(zero)
	}
	return sqltext.Raw("NULL")
}

// copiesInserted reports whether an upsert's assignment takes the value that the row would have been inserted with.
func (w *write) copiesInserted(a sqlscan.Assignment) bool {
	named := w.s.Parsed.ColumnsIn(a.Value.Span)
	return w.outline.Conflict != nil && a.Value.Kind == sqlscan.Column && len(named) == 1 && named[0].Table == "excluded" && named[0].Name == a.Column
}

// insertsZero holds for the existing rows that an upsert meets with a field left zero. GORM
// sends the field's default in place of zero, so that counts as zero too.
func (w *write) insertsZero(c *model.Column) (expr, error) {
	var zero [][]sqlscan.Value
	for n, v := range w.inserting(c) {
		if w.leavesUnset(c, v) {
			zero = append(zero, w.outline.Rows[n])
		}
	}
	if len(zero) == len(w.inserting(c)) {
		return sqltext.True(), nil
	}
	conds, _, err := w.conflicts(zero)
	return sqltext.Or(conds...), err
}

// isZero reports whether a value is NULL, or what GORM sends for a field that holds its zero value.
func (w *write) isZero(c *model.Column, v sqlscan.Value) bool {
	if arg, bound := w.s.Argument(v.Span); bound {
		return c.IsZero(w.s.Ctx, arg)
	}
	text := w.s.Text[v.Start:v.End]
	if _, plain := c.Zero(); strings.EqualFold(text, "NULL") || plain && slices.Contains([]string{"''", "0", "false"}, strings.ToLower(text)) {
		return true
	}
	// A field can write itself as an expression.
	valuer, ok := reflect.Zero(c.Field.FieldType).Interface().(gorm.Valuer)
	if !ok || c.Field.FieldType.Kind() == reflect.Pointer {
		return false
	}
	zero, args := valuer.GormValue(w.s.Ctx, w.Engine.Root), w.s.ArgumentsIn(v.Span)
	head, _, _ := strings.Cut(zero.SQL, "?")
	return strings.HasPrefix(text, strings.TrimSpace(head)) && slices.EqualFunc(args, zero.Vars, reflect.DeepEqual)
}

// same holds for the rows in which an assignment is sure to be no change.
func (w *write) same(c *model.Column, a sqlscan.Assignment) expr {
	same := sqltext.False()
	if a.Value.Kind == sqlscan.Constant && c.Type.Kind != dialect.Other && !c.Type.Foreign {
		same = w.Engine.Dialect.Identical(c.Of(w.ref), w.s.CopyOf(a.Value.Span))
	}
	if h, ok := w.hidden[c]; ok {
		return sqltext.Or(sqltext.And(h.shown, same), sqltext.And(h.zero, sqltext.Not(h.shown)))
	}
	return same
}

// overwritten holds for the rows in which the statement writes something other than zero to a field while it is hidden.
func (w *write) overwritten(c *model.Column) expr {
	return sqltext.Not(sqltext.Or(w.hidden[c].shown, w.hidden[c].zero))
}

// withoutDetail clears the detail of a database's error, in which PostgreSQL quotes the whole of a row that breaks a constraint.
func withoutDetail(err error) error {
	for cause := err; cause != nil; cause = errors.Unwrap(cause) {
		if v := reflect.ValueOf(cause); v.Kind() == reflect.Pointer && v.Elem().Kind() == reflect.Struct {
			if detail := v.Elem().FieldByName("Detail"); detail.Kind() == reflect.String && detail.CanSet() {
				detail.SetString("")
			}
		}
	}
	return err
}
