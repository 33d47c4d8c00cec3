package rewrite

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/policy"
)

// An observed table gets no filter. Instead, before the statement is sent, a trial finds
// out what the filter would do to its answer, and the outcome is recorded.

// observes reports whether the statement leaves t unenforced.
func (s *Statement) observes(t *model.Table) bool { return t.Observed && !observe.Enforces(s.Ctx, t) }

// report records that enforcement would stop the statement. A denial is charged to
// the table that is written, and anything else to each observed table that is named.
func (s *Statement) report(err error) {
	tables := slices.DeleteFunc(slices.Clone(s.Touched), func(t *model.Table) bool { return !t.Observed })
	if s.Target != nil && s.Target.Observed && errors.Is(err, policy.ErrForbidden) {
		tables = []*model.Table{s.Target}
	}
	s.guard.WouldStop(s.Ctx, err, observe.Sighting{Tables: tables})
}

// finding is what enforcement would do to a read. The zero finding says nothing would change.
type finding struct {
	observe.Sighting
	// stopped is the error with which it would fail.
	stopped error
}

// observe judges the reads of observed tables in a statement that has been filtered. Its only error is
// that of a context which has ended by then: given such a context, some drivers close the connection.
func (s *Statement) observe(uses []use) error {
	if !slices.ContainsFunc(s.Touched, func(t *model.Table) bool { return t.Observed }) || s.DryRun || observe.InTrial(s.Ctx) {
		return nil
	}
	var judged []*model.Table
	uses = slices.DeleteFunc(uses, func(u use) bool { return !u.t.Observed })
	switch {
	case s.Target == nil || !s.Target.Observed:
	case s.readsHiddenOfTarget():
		uses = append(uses, use{Source: s.Parsed.Write.Target, t: s.Target, written: true})
	default: // package write judges it, and a denial starts the count again
		judged = append(judged, s.Target)
	}
	var found finding
	if len(uses) > 0 {
		var sampled bool
		if found, sampled = s.judge(uses); sampled {
			judged = append(judged, tablesOf(uses)...)
		}
	}
	s.guard.Recorder.Quiet(s.guard.Root.NowFunc(), slices.DeleteFunc(judged, func(t *model.Table) bool { return slices.Contains(found.Tables, t) })...)
	switch {
	case found.stopped != nil:
		s.guard.WouldStop(s.Ctx, found.stopped, found.Sighting)
	case found.Kind != "":
		s.guard.WouldChange(s.Ctx, found.Sighting)
	}
	return s.Ctx.Err()
}

// judge tries the uses, which are all observed, unless this read is not among the sampled ones.
func (s *Statement) judge(uses []use) (found finding, sampled bool) {
	all := observe.Sighting{Tables: tablesOf(uses)}
	for _, u := range uses {
		if !hasSubject(s.contextOf(u.actor)) {
			_, err := s.sessionOf(u.actor) // says which table and which call
			return finding{all, err}, true
		}
	}
	if !s.guard.Recorder.Sample() {
		return found, false
	}
	system, err := s.Connection.Open(policy.AsSystem(s.Ctx), s.Touched[0].Label) // for its connection
	if err == nil {
		db := *system.DB
		db.Ctx = s.Ctx
		err = observe.Try(&db, s.guard.Dialect, func(box *observe.Sandbox) (err error) {
			found, err = (&trial{sent: s, uses: uses, box: box, catalog: system.Catalog}).run()
			return err
		})
	}
	switch {
	case err == nil:
		return found, true
	case s.Ctx.Err() != nil: // the application gets no answer either
		return finding{}, false
	}
	all.Kind, all.Detail = observe.NotCompared, observe.Explain(err)
	return finding{Sighting: all}, true
}

// stopping makes a finding of an error with which rowguard itself would fail the statement.
func stopping(err error, uses []use) (finding, error) {
	if conn.IsFailure(err) || !engine.Observable(err) {
		return finding{}, err
	}
	return finding{observe.Sighting{Tables: tablesOf(uses)}, err}, nil
}

func tablesOf(uses []use) (tables []*model.Table) {
	for _, u := range uses {
		if !slices.ContainsFunc(tables, func(t *model.Table) bool { return t.Name == u.t.Name }) {
			tables = append(tables, u.t)
		}
	}
	return tables
}
