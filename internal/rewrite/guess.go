package rewrite

import (
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Guessable reports whether the statement is an enforced read that means the same as a subquery of another.
// A comment in front, or a hint to the planner, would no longer be where a proxy or an extension looks for it.
func (s *Statement) Guessable() bool {
	return s.Guarded() && s.Parsed.Kind == sqlscan.Select && !s.Parsed.Locks && !s.DryRun &&
		len(s.options) == 0 && len(s.Args) <= len(s.Parsed.Params) &&
		(StartsWith(s.Text, "SELECT") || StartsWith(s.Text, "WITH")) && !strings.Contains(s.Text, ";") && !strings.Contains(s.Text, "/*+") &&
		!slices.ContainsFunc(s.Touched, func(t *model.Table) bool { return t.Observed })
}

// FilterOn is [Statement.Filter] by a guess. If that is sendable, s.Out runs only provided that it is right.
func (s *Statement) FilterOn(guess *engine.Guess) (err error) {
	s.own, s.guessed = guess.Session, true
	if _, err = s.filter(); err == nil && guess.Sendable() {
		s.Out, err = s.render(guess.Provided(s.assemble(sqltext.True())))
	}
	return err
}
