package write

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const unknownRelative = "it names a row that does not exist, or that the subject may not link it to"

// absentRelative is the denial of a write that a foreign key stopped before the check
// could. It reads as the denial for a hidden row does. errors.Is and errors.As reach the
// database's error, but it is not unwrapped, since it is no failure of the database.
type absentRelative struct {
	denial *policy.Denial
	cause  error
}

func (e *absentRelative) Error() string        { return e.denial.Error() }
func (e *absentRelative) Unwrap() error        { return e.denial }
func (e *absentRelative) Is(target error) bool { return errors.Is(e.cause, target) }
func (e *absentRelative) As(target any) bool   { return errors.As(e.cause, target) }

// explain makes naming an absent row fail as naming a hidden one does. A foreign key
// that has nothing to do with the policy keeps the database's error.
func (w *write) explain(err error) error {
	if w.s.Masks() {
		err = withoutDetail(err)
	}
	if w.call.Needs == policy.Delete || w.t.Observed || w.t.Stored == nil {
		return err
	}
	var ours []string
	for name, columns := range w.t.Stored.Foreign {
		if slices.ContainsFunc(w.t.Naming(), func(c *model.Column) bool { return slices.Contains(columns, c.Name) }) {
			ours = append(ours, name)
		}
	}
	violated, named := w.Engine.Dialect.ForeignKeyViolation(err, ours)
	if !violated || !named && !w.namesAbsentRow(len(ours) == len(w.t.Stored.Foreign)) {
		return err
	}
	return &absentRelative{w.Deny(w.t, w.call.Needs, unknownRelative), w.call.Translate(err)}
}

// namesAbsentRow finds out, where the database does not say which foreign key was broken,
// whether it was one of the policy's links. For a value that is computed it goes by guess.
func (w *write) namesAbsentRow(guess bool) bool {
	var absent []expr
	for _, r := range w.t.References() {
		given, complete := w.givenValues(r.From)
		if !complete && guess {
			return true
		}
		for _, values := range given {
			other := w.Alias()
			var present, same []expr
			for i, v := range values {
				present, same = append(present, sqltext.F("{} IS NOT NULL", v)), append(same, sqltext.F("{} = {}", r.To[i].Of(other), v))
			}
			missing := sqltext.F("NOT EXISTS (SELECT 1 FROM {} WHERE {})", r.Table.As(other), sqltext.And(same...))
			absent = append(absent, sqltext.And(append(present, missing)...))
		}
	}
	for chunk := range slices.Chunk(absent, conflictChunk) {
		if res, err := w.DB.Query(sqltext.F("SELECT 1 WHERE {}", sqltext.Or(chunk...))); err != nil || len(res.Rows) > 0 {
			return err == nil || guess
		}
	}
	return false
}

// givenValues lists the constants that each row of the statement gives the columns.
// complete is false if it also sets them in a way that is not listed.
func (w *write) givenValues(columns model.Columns) (given [][]expr, complete bool) {
	names, rows := w.outline.Columns, w.outline.Rows
	if w.s.Parsed.Kind == sqlscan.Update {
		names, rows = nil, [][]sqlscan.Value{nil}
		for _, a := range w.outline.Set {
			names, rows[0] = append(names, a.Column), append(rows[0], a.Value)
		}
		if !columns.Has(w.assigned(w.outline.Set)...) {
			return nil, true
		}
	}
	for _, row := range rows {
		var values []expr
		for _, c := range columns {
			if i := slices.Index(names, c.Name); i >= 0 && row[i].Kind == sqlscan.Constant {
				values = append(values, w.s.CopyOf(row[i].Span))
			}
		}
		if len(values) == len(columns) {
			given = append(given, values)
		}
	}
	return given, len(given) == len(rows) && w.outline.Query.Empty()
}
