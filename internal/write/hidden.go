package write

import (
	"database/sql/driver"
	"errors"
	"reflect"
	"slices"
	"strings"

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
	if err := w.proposeStored(); err != nil {
		return err
	}
	w.spellDefaults()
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
		case w.copiesInserted(a) && !w.mustTry():
			var err error
			if h.zero, err = w.insertsZero(c); err != nil {
				return err
			}
		case w.isUnfitText(c, a.Value):
			w.hidden[c] = hiddenSet{shown: h.shown, zero: sqltext.True()}
			w.s.Wrap(a.Value.Span, sqltext.F(" CAST(CASE WHEN {} THEN CAST({} AS text) ELSE CAST(", sqltext.Not(h.shown), stored),
				sqltext.F(" AS text) END AS {}) ", sqltext.Raw(c.Type.Name)))
			continue
		case w.isZero(c, a.Value):
			h.zero = sqltext.True()
		case a.Value.Kind == sqlscan.Expression || a.Value.Kind == sqlscan.Column:
			before, after := w.nullIfZero(c)
			w.s.Wrap(a.Value.Span, sqltext.F(" CASE WHEN {} THEN ({}) ELSE coalesce({}", h.shown, w.s.Edited(a.Value.Span), before), sqltext.F("{}, {}) END ", after, stored))
		}
		if w.hidden[c] = h; !h.zero.IsFalse() {
			w.s.Wrap(a.Value.Span, sqltext.F(" CASE WHEN {} THEN {} ELSE ", sqltext.And(h.zero, sqltext.Not(h.shown)), stored), sqltext.Raw(" END "))
		}
	}
	return nil
}

// nullIfZero is the text around a value that turns a field's zero value into NULL, if that can be compared.
func (w *write) nullIfZero(c *model.Column) (before, after expr) {
	if zero, ok := c.Zero(); ok && c.Type.Kind != dialect.Time && !c.Type.Foreign {
		return sqltext.Raw("nullif(("), sqltext.F("), {})", sqltext.Val(zero))
	}
	return sqltext.Raw("("), sqltext.Raw(")")
}

// sent is the value that the driver gets for a placeholder. ok is false for anything else.
func (w *write) sent(v sqlscan.Value) (plain driver.Value, ok bool) {
	arg, bound := w.s.Argument(v.Span)
	plain, err := driver.DefaultParameterConverter.ConvertValue(arg)
	return plain, bound && err == nil
}

// isUnfitText reports whether a value is a field's zero value, and the empty text, for a column such as an enum or
// a uuid. PostgreSQL rejects that argument even if no row takes it, so it must stay text until one does.
func (w *write) isUnfitText(c *model.Column, v sqlscan.Value) bool {
	if c.Type.Name == "" || c.Type.Kind == dialect.Text && !c.Type.Foreign {
		return false
	}
	plain, _ := w.sent(v)
	return plain == "" && w.isZero(c, v)
}

// mayBeRejected reports whether a value is a field's zero value, which its type or a constraint in the model may not allow.
func (w *write) mayBeRejected(c *model.Column, v sqlscan.Value) bool {
	plain, ok := w.sent(v)
	bytes, binary := plain.([]byte)
	null := ok && (plain == nil || binary && bytes == nil) || strings.EqualFold(w.text(v.Span), "NULL")
	return c.Field.NotNull && null || c.Field.TagSettings["CHECK"] != "" && w.isZero(c, v) || w.isUnfitText(c, v)
}

// proposeStored lets an upsert by key get as far as the row that it meets. The database first tests the values
// that it would insert, so the stored value stands in for a hidden field's zero where that would fail.
func (w *write) proposeStored() error {
	conflict, t := w.outline.Conflict, w.t
	// The stand-in must never be inserted, so the row that it comes from must be sure to be met.
	if conflict == nil || conflict.Computed || conflict.Constraint != "" || len(conflict.Columns) > 0 && !slices.Equal(conflict.Columns, namesOf(t.Key)) ||
		!t.Key.Indexed() || len(t.Stored.Relatives) > 0 {
		return nil
	}
	var constant []int // the rows whose key is given outright
	for n, row := range w.outline.Rows {
		if !slices.ContainsFunc(t.Key, func(k *model.Column) bool {
			i := slices.Index(w.outline.Columns, k.Name)
			return i < 0 || row[i].Kind != sqlscan.Constant
		}) {
			constant = append(constant, n)
		}
	}
	for i, name := range w.outline.Columns {
		c := t.Column(name)
		if c == nil || w.s.Shown(c).IsTrue() || w.readsProposed(c) {
			continue
		}
		for _, n := range constant {
			v := w.outline.Rows[n][i]
			if !w.mayBeRejected(c, v) {
				continue
			}
			met, _, err := w.conflicts(w.outline.Rows[n : n+1])
			if err != nil {
				return err
			}
			where := met[0]
			if len(conflict.Set) > 0 { // DO NOTHING can meet a row that the subject may not read, and must tell nothing of it
				where = sqltext.And(where, sqltext.Not(w.s.Shown(c)))
			}
			stored := sqltext.F("(SELECT {} FROM {} WHERE {}{})", c.Of(w.ref), w.s.Named(w.outline.Target), where, w.Engine.Dialect.LockRows(w.ref))
			if w.isUnfitText(c, v) {
				w.s.Wrap(v.Span, sqltext.F(" CAST(coalesce(CAST({} AS text), ", stored), sqltext.F(") AS {}) ", sqltext.Raw(c.Type.Name)))
			} else {
				w.s.Wrap(v.Span, sqltext.F(" coalesce({}, ", stored), sqltext.Raw(") "))
			}
		}
	}
	return nil
}

// spellDefaults writes out a hidden field's default for SQLite, which does not know the word DEFAULT in
// VALUES. GORM sends that for a batch in which only some rows have the field, as when it is hidden in the others.
func (w *write) spellDefaults() {
	if w.Engine.Dialect.Syntax() != sqlscan.SQLite {
		return
	}
	for _, name := range w.outline.Columns {
		c := w.t.Column(name)
		if c == nil || w.s.Shown(c).IsTrue() || c.Field.DefaultValue == "" || c.Field.DefaultValue == "(-)" || c.Field.DefaultValueInterface != nil {
			continue
		}
		for _, v := range w.inserting(c) {
			if v.Kind == sqlscan.Default {
				w.s.Rewrite(v.Span, sqltext.Raw(" "+c.Field.DefaultValue+" "))
			}
		}
	}
}

// readsProposed reports whether an upsert may use the value proposed for a column, other than to assign it to that column.
func (w *write) readsProposed(c *model.Column) bool {
	return slices.ContainsFunc(w.s.Parsed.Columns, func(named sqlscan.ColumnRef) bool {
		if named.Table != "excluded" {
			return named.Name == "excluded"
		}
		if other := w.t.Column(named.Name); other != c {
			return other == nil || other.Generated
		}
		return !slices.ContainsFunc(w.set(), func(a sqlscan.Assignment) bool { return a.Value.Span == named.Span && w.copiesInserted(a) })
	})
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

// same holds for the rows in which an assignment is sure to be no change.
func (w *write) same(c *model.Column, a sqlscan.Assignment) expr {
	same := sqltext.False()
	if a.Value.Kind == sqlscan.Constant && c.Type.Kind != dialect.Other && !c.Type.Foreign && !w.isUnfitText(c, a.Value) && w.comparesWith(c, a.Value) {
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
