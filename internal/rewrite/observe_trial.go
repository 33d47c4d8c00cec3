package rewrite

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// trial filters a copy of a statement as enforcement would, by the same code, and compares the two answers.
type trial struct {
	// sent is the statement as it will be sent, and uses are its reads of observed tables.
	sent    *Statement
	uses    []use
	box     *observe.Sandbox
	catalog *model.Catalog
	frame   sqlscan.Frame
}

// Ready implements [Connection].
func (t *trial) Ready(context.Context) (*model.Catalog, error) { return t.catalog, nil }

// Open implements [Connection]. The sandbox may be on a replica.
func (t *trial) Open(ctx context.Context, touching string) (*engine.Session, error) {
	db := *t.box.DB
	db.Ctx = ctx
	return t.sent.guard.Open(&db, false, touching)
}

// enforcing returns a copy of the statement, not yet filtered, in which the table is enforced. With nil, all are.
func (t *trial) enforcing(table *model.Table) *Statement {
	inTrial := func(ctx context.Context) context.Context {
		return t.box.Enforcing(ctx, func(other *model.Table) bool { return table == nil || other.Name == table.Name })
	}
	s := t.sent
	twin := &Statement{Request: s.Request, Out: s.Query, guard: s.guard, options: s.options, Parsed: s.Parsed, Touched: s.Touched, Target: s.Target}
	twin.Ctx, twin.Connection = inTrial(s.Ctx), t
	for _, r := range s.regions {
		r.ctx, r.session = inTrial(r.ctx), nil
		twin.regions = append(twin.regions, r)
	}
	return twin
}

func (t *trial) run() (found finding, err error) {
	twin := t.enforcing(nil)
	if w := t.sent.Parsed.Write; w != nil {
		if !w.Varies { // filtering can evaluate the condition
			if _, err := twin.filter(); err != nil {
				return stopping(err, t.uses)
			}
		}
		return t.withoutRunning(t.enforcing(nil), "it is part of a write")
	}
	if t.sent.Parsed.Kind != sqlscan.Select {
		return t.withoutRunning(twin, "it is not a plain query")
	}
	if t.frame, err = sqlscan.FrameOf(t.sent.guard.Dialect.Syntax(), t.sent.Parsed); err != nil {
		return found, err
	}
	switch volatile, err := t.box.Volatile(t.frame.Functions); {
	case err != nil:
		return found, err
	case volatile || t.frame.Samples:
		return t.withoutRunning(twin, "it calls a volatile function or takes a sample")
	}
	uses, err := twin.filter()
	if err != nil {
		return stopping(err, t.uses)
	}
	uses = slices.DeleteFunc(uses, func(u use) bool { return !u.t.Observed || !u.hides })
	if len(uses) == 0 {
		return found, nil
	}
	if found, err = t.compare(twin, uses); err != nil || found.Kind == "" {
		return found, err
	}
	if found.Tables, err = t.blame(tablesOf(uses)); err != nil {
		return found, err
	}
	return t.lostRow(twin, found)
}

// compare runs the statement beside its filtered twin, in which uses hide something.
func (t *trial) compare(twin *Statement, uses []use) (finding, error) {
	c, err := t.answers(twin, nil)
	if err != nil || c.SameOrder() || c.SameRows() && t.frame.OrderEnd == 0 {
		return finding{}, err
	}
	found := finding{Sighting: observe.Sighting{Kind: observe.Changed}}
	found.Counted, found.Rows, found.EnforcedRows = true, c.Now.Rows, c.Enforced.Rows
	// A filter can change the plan, and with it whatever the statement leaves to the database: the order of
	// ties, the rows of a page without an order, the rounding of a sum. That is not the policy's doing.
	differs := true
	switch {
	case c.SameRows():
		found.Detail = "the rows would come in another order"
		c, err = t.answers(twin, c.Sortable)
		differs = !c.SameOrder()
	case t.frame.Counts && c.Now.Rows == 1 && c.Enforced.Rows == 1:
		found.Detail, found.Rows, found.EnforcedRows = "the count would differ", c.Now.First, c.Enforced.First
	case c.Enforced.Rows < c.Now.Rows:
		found.Detail = "there would be fewer rows"
	case c.Enforced.Rows > c.Now.Rows:
		found.Detail = "there would be more rows"
	default:
		found.Detail = "there would be other rows or values"
		if hiding, unknown := t.hiding(twin); conn.IsFailure(unknown) {
			err = unknown
		} else if unknown == nil {
			differs = len(hiding) > 0
		}
	}
	if err != nil || !differs {
		return finding{}, err
	}
	if fields := t.hiddenFields(uses); len(fields) > 0 {
		found.Detail += "; fields that may be hidden: " + strings.Join(fields, ", ")
	}
	return found, nil
}

// answers compares the statement with its twin. Both break ties in their order by the numbered outputs.
func (t *trial) answers(twin *Statement, tieBreakers []int) (observe.Comparison, error) {
	q, err := twin.render(observe.Both(t.subquery(t.sent, tieBreakers), t.subquery(twin, tieBreakers)))
	if err != nil {
		return observe.Comparison{}, err
	}
	return t.box.Compare(q.Text, q.Args)
}

// subquery is a filtered statement without its locks.
func (t *trial) subquery(s *Statement, tieBreakers []int) expr {
	edited := &Statement{Request: s.Request, Parsed: s.Parsed, edits: slices.Clone(s.edits)}
	for _, lock := range t.frame.Locks {
		edited.replace(lock, sqltext.Raw(" "))
	}
	for _, n := range tieBreakers {
		edited.insert(t.frame.OrderEnd, closesQuery, sqltext.F(", {} ", sqltext.Int(n)))
	}
	edited.sortEdits()
	return edited.Edited(t.frame.Body)
}

// blame returns those of the tables that change the answer when they alone are enforced. If none does, it takes them all.
func (t *trial) blame(tables []*model.Table) ([]*model.Table, error) {
	if len(tables) == 1 {
		return tables, nil
	}
	var blamed []*model.Table
	for _, table := range tables {
		twin := t.enforcing(table)
		uses, err := twin.filter()
		if err != nil {
			return nil, err
		}
		found, err := t.compare(twin, uses)
		if err != nil {
			return nil, err
		}
		if found.Kind != "" {
			blamed = append(blamed, table)
		}
	}
	if blamed == nil {
		return tables, nil
	}
	return blamed, nil
}

// withoutRunning judges a statement that must not run twice. If it can meet nothing that is hidden, its answer stays.
func (t *trial) withoutRunning(twin *Statement, why string) (finding, error) {
	hiding, err := t.hiding(twin)
	if err != nil {
		return stopping(err, t.uses)
	}
	if len(hiding) == 0 {
		return finding{}, nil
	}
	found := finding{Sighting: observe.Sighting{Kind: observe.NotCompared, Tables: tablesOf(hiding)}}
	found.Detail = "it may meet hidden rows or fields, and cannot run twice because " + why
	return t.lostRow(twin, found)
}

// session is the twin's session for one of the uses.
func (t *trial) session(twin *Statement, u use) (*engine.Session, error) {
	return twin.sessionOf(twin.actorAt(u.Table))
}

// hiddenFields names the masked fields that the statement may use.
func (t *trial) hiddenFields(uses []use) (fields []string) {
	parsed := t.sent.Parsed
	for _, u := range uses {
		for name := range u.mask {
			if parsed.Stars || slices.ContainsFunc(parsed.Columns, func(c sqlscan.ColumnRef) bool { return c.Name == name }) {
				fields = append(fields, u.t.Label+"."+cmp.Or(u.t.Column(name).Field.Name, name))
			}
		}
	}
	slices.Sort(fields)
	return slices.Compact(fields)
}
