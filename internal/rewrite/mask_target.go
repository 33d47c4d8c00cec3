package rewrite

import (
	"cmp"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/check"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// The table that a statement writes cannot give way to a subquery. There each name of a hidden
// field is replaced by its masked value. A name that may or may not be one is refused.

// target is the written table, while its hidden fields are masked.
type target struct {
	*sqlscan.Source
	session *engine.Session
	t       *model.Table
	// ref is its folded alias or name. mask is for its rows under that name, and returned for them in RETURNING.
	ref            string
	mask, returned mask
	returnedAs     expr
}

// Shown holds for the written table's rows in which a column is visible. It is True if the column is never hidden.
func (s *Statement) Shown(c *model.Column) expr {
	if visible, hidden := s.targetMask[c.Name]; hidden {
		return visible
	}
	return sqltext.True()
}

// Masks reports whether the written table has fields that may be hidden.
func (s *Statement) Masks() bool { return s.targetMask != nil }

// Wrap puts text around one of the write's values.
func (s *Statement) Wrap(span sqlscan.Span, before, after expr) {
	s.insert(span.Start, opensCondition, before)
	s.insert(span.End, closesCondition, after)
	s.sortEdits()
}

// Rewrite puts text in the place of one of the write's values, which must have no other edits.
func (s *Statement) Rewrite(span sqlscan.Span, text expr) {
	s.replace(span, text)
	s.sortEdits()
}

func (s *Statement) maskTarget() error {
	if s.Target == nil || s.observes(s.Target) {
		return nil
	}
	session, err := s.Session()
	if err != nil {
		return err
	}
	w, t := s.Parsed.Write, session.Catalog.Table(s.Target.Name)
	if len(session.Hides(t)) == 0 {
		return nil
	}
	x := &target{Source: w.Target, session: session, t: t, ref: sqlscan.Fold(w.Target.Identity), returnedAs: sqltext.Raw(w.Target.Ref)}
	if s.traits().ReturnsByTableName {
		x.returnedAs = sqltext.Raw(s.guard.Dialect.Quote(x.Name.Table))
	}
	rows := s.RowsOf(session, t, x.Source, sqltext.Raw(x.Ref))
	if session.RunsGo(t) && len(s.Parsed.Sources) > 0 { // subqueries have no filter yet, so the condition cannot pick the candidates
		rows.Scope = check.Having(rows.Given)
	}
	if x.mask, err = s.maskOf(session, rows); err == nil && !w.Returning.Empty() {
		rows.Alias, rows.Rechecked, rows.Given = x.returnedAs, false, nil // the row has its new values there
		x.returned, err = s.maskOf(session, rows)
	}
	if s.targetMask = x.mask; err == nil {
		err = s.maskOutputs(x)
	}
	for _, c := range s.Parsed.Columns {
		if err == nil {
			err = s.maskColumn(x, c)
		}
	}
	s.sortEdits()
	return err
}

// maskOutputs writes out the stars of RETURNING.
func (s *Statement) maskOutputs(x *target) error {
	w := s.Parsed.Write
	for _, output := range w.Outputs {
		switch text := s.Text[output.Start:output.End]; {
		case StartsWith(text, "WITH") && len(s.Parsed.ColumnsIn(output)) > 1 && strings.HasPrefix(strings.TrimSpace(text[len("WITH"):]), "("):
			return s.hiddenUnclear(x, "RETURNING WITH")
		case text != "*":
		case s.traits().ReturnsJoinedTables && !w.From.Empty():
			return s.hiddenUnclear(x, "RETURNING * beside other tables")
		default:
			s.replace(output, sqltext.F(" {} ", s.outputs(x.t, x.returned, x.returnedAs)))
		}
	}
	return nil
}

func (s *Statement) hiddenUnclear(x *target, what string) error {
	return s.Unsupported("%s has hidden fields, which %s could show; name the columns that you need, "+
		"give each table in a subquery an alias of its own, and qualify its columns with that", x.t.Label, what)
}

// systemColumns are PostgreSQL's names that can follow a table's, and are neither its columns nor functions.
var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

func (s *Statement) maskColumn(x *target, c sqlscan.ColumnRef) error {
	w, text := s.Parsed.Write, s.Text[c.Start:c.End]
	returning := !w.Returning.Empty() && w.Returning.Contains(c.Span)
	_, hidden := x.mask[c.Name]
	stored := s.stores(x.t.Stored, c)
	wholeRow := c.Name == ""
	if s.traits().NamesWholeRows && !stored && c.Table == "" {
		wholeRow = c.Name == x.ref || returning && (c.Name == "old" || c.Name == "new")
		c.Table, c.Identity.Schema = c.Name, c.Identity.Table // it is looked for as a qualifier is
	} else if s.traits().NamesWholeRows && !stored {
		wholeRow = !slices.Contains(systemColumns, c.Name)
	}
	// SQLite looks a name in a WITH up where that is used, so there it may be the written table's.
	ahead := w.With.Contains(c.Span)
	if !hidden && !wholeRow || w.Query.Contains(c.Span) || ahead && s.guard.Dialect.Syntax() != sqlscan.SQLite {
		return nil
	}
	switch owner, err := s.ownerOf(x, c, !wholeRow); {
	case err != nil || owner == other:
		return err
	case owner == unclear || ahead:
		return s.hiddenUnclear(x, text)
	}
	output := slices.IndexFunc(w.Outputs, func(o sqlscan.Span) bool { return o.Start == c.Start })
	if wholeRow {
		if c.Name != "" || output < 0 || !strings.HasSuffix(s.Text[:w.Outputs[output].End], "*") {
			return s.hiddenUnclear(x, text)
		}
		s.replace(w.Outputs[output], sqltext.F(" {} ", s.outputs(x.t, x.returned, x.returnedAs)))
		return nil
	}
	column, d := x.t.Column(c.Name), s.guard.Dialect
	switch {
	case w.Conflict != nil && w.Conflict.Target.Contains(c.Span):
		if w.Conflict.TargetWhere.Contains(c.Span) { // it names an index, so it cannot be masked
			return s.hiddenUnclear(x, "the condition of this conflict target")
		}
	case !returning:
		s.replace(c.Span, sqltext.F(" {} ", d.Masked(column.Of(sqltext.Raw(x.Ref)), x.mask[c.Name])))
	case output >= 0 && w.Outputs[output] == c.Span:
		s.replace(c.Span, sqltext.F(" {} AS {} ", d.Masked(column.Of(x.returnedAs), x.returned[c.Name]), column.Quoted))
	case output >= 0 && isLabel(s.Text[c.End:w.Outputs[output].End]):
		s.replace(c.Span, sqltext.F(" {} ", d.Masked(column.Of(x.returnedAs), x.returned[c.Name])))
	case s.Parsed.Kind != sqlscan.Delete && x.session.HidingReads(x.t, s.assigned(x.t)):
		// It would be worked out on the new values before they are judged, and an error could quote it.
		return s.Unsupported("%s of %s may be hidden, so this write cannot compute with it in RETURNING; return the column itself", column.Field.Name, x.t.Label)
	default:
		s.replace(c.Span, sqltext.F(" {} ", d.Masked(column.Of(x.returnedAs), x.returned[c.Name])))
	}
	return nil
}

// isLabel reports whether the text that follows an output's first name only gives it another.
func isLabel(rest string) bool {
	words := strings.Fields(rest)
	return len(words) == 2 && strings.EqualFold(words[0], "AS")
}

// assigned lists the columns of t whose value the write may change in an existing row.
func (s *Statement) assigned(t *model.Table) (columns model.Columns) {
	set := s.Parsed.Write.Set
	if conflict := s.Parsed.Write.Conflict; conflict != nil {
		set = conflict.Set
	}
	for _, name := range t.Schema.DBNames {
		if c := t.Column(name); c.Generated || slices.ContainsFunc(set, func(a sqlscan.Assignment) bool { return a.Column == c.Name }) {
			columns = append(columns, c)
		}
	}
	return columns
}

// owner says whose a name is.
type owner int

const (
	written owner = iota
	other
	unclear
)

// ownerOf looks for a name from its own query outward. isColumn is false for a name of a whole row.
func (s *Statement) ownerOf(x *target, c sqlscan.ColumnRef, isColumn bool) (owner, error) {
	mine := c.Table == "" || c.Table == x.ref || c.Table == x.Name.Table
	if !mine {
		if c.Table == "old" || c.Table == "new" { // PostgreSQL 18 knows them in RETURNING
			return unclear, nil
		}
		return other, nil
	}
	captured := false // by an item that has the written table's name
	for scope := c.Scope; scope != nil && scope != x.Scope; scope = scope.Outer {
		for _, item := range scope.Items {
			if captured = captured || item.Ref == x.ref || item.Ref == x.Name.Table; c.Table != "" && item.Ref != c.Table {
				continue
			}
			if item.Source == nil || item.Obscured || !c.Schema.Empty() || c.Table != "" && item.Source.Identity != c.Identity.Schema {
				return unclear, nil
			}
			has, err := s.hasColumn(x.session, item.Source.Name, c)
			switch {
			case err != nil:
				return unclear, err
			case !has && isColumn:
			case !scope.From.Contains(c.Span):
				return other, nil
			default:
				return unclear, nil
			}
		}
	}
	byName := s.traits().ReturnsByTableName && s.Parsed.Write.Returning.Contains(c.Span)
	switch {
	case !byName && c.Table != "" && c.Table != x.ref && x.Scope != nil && len(x.Scope.Named(c.Table)) > 0:
		return other, nil // the table is joined to itself, and the written one has an alias
	case captured:
		return unclear, nil
	}
	return written, nil
}

func (s *Statement) hasColumn(session *engine.Session, table sqlscan.Name, c sqlscan.ColumnRef) (bool, error) {
	var stored *dialect.Table
	t, err := session.Catalog.Find(table)
	if t != nil {
		stored = t.Stored
	} else if err == nil {
		stored, err = s.guard.Dialect.Describe(session.DB, table.Schema, table.Table)
	}
	if stored == nil {
		return false, cmp.Or(err, s.Unsupported("the columns of %s cannot be told from hidden fields of %s; qualify them with its name", table.Table, s.Target.Label))
	}
	return s.stores(stored, c), nil
}

// stores reports whether a table has a column of exactly this name. A folded name will
// not do: if the database finds no "Salary" in a subquery's table, it looks further out.
func (s *Statement) stores(t *dialect.Table, c sqlscan.ColumnRef) bool {
	syntax := s.guard.Dialect.Syntax()
	return slices.ContainsFunc(t.Order, func(name string) bool { return syntax.Identity(name) == c.Identity.Table })
}
