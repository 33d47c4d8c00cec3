package rewrite

import (
	"errors"
	"slices"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/policy"
)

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
