package main

import (
	"strconv"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

// scope adds a contestant's filter to a statement.
type scope = func(*gorm.DB) *gorm.DB

func unfiltered(db *gorm.DB) *gorm.DB { return db }

// view is what a contestant gives to a piece of work.
type view struct {
	db                  *gorm.DB
	documents, projects scope
	// literal puts a LIMIT in the text. GORM binds it, which makes PostgreSQL plan each run anew.
	literal bool
}

func (v view) limit(db *gorm.DB, n int) *gorm.DB {
	if v.literal {
		return db.Clauses(literalLimit(n))
	}
	return db.Limit(n)
}

type literalLimit int

func (literalLimit) Name() string                   { return "LIMIT" }
func (l literalLimit) Build(b clause.Builder)       { b.WriteString(strconv.Itoa(int(l))) }
func (l literalLimit) MergeClause(c *clause.Clause) { c.Expression = l }

// contestant is one way to confine a subject to its rows.
type contestant struct {
	name string
	role role
	// tunable is set if it is also to be tried with a literal limit.
	tunable bool
	// as does what must not be timed. The function that it returns does the rest, and runs the work.
	as func(u *subject, p policy.Permission) func(do func(view) error) error
}

// through is a contestant that needs nothing but a handle.
func through(name string, r role, handle func(*subject) *gorm.DB) contestant {
	return contestant{name, r, false, func(u *subject, _ policy.Permission) func(func(view) error) error {
		return func(do func(view) error) error {
			return do(view{db: handle(u), documents: unfiltered, projects: unfiltered})
		}
	}}
}

func (s *site) rowguard() contestant {
	return through("rowguard", ours, func(u *subject) *gorm.DB { return s.guarded.WithContext(u.ctx) })
}

// under is rowguard with a policy other than the data set's own.
func (s *site) under(name string, r role, entities ...*policy.Entity) (contestant, error) {
	db, _, err := s.protectWith(s.plain, entities)
	return through(name, r, func(u *subject) *gorm.DB { return db.WithContext(u.ctx) }), err
}

// byHand is a hand-written form that needs no grants. The subject's scope is made before the timing starts.
func (s *site) byHand(name string, form func(*subject) scope) contestant {
	return contestant{name, handWritten, true, func(u *subject, _ policy.Permission) func(func(view) error) error {
		confine := form(u)
		return func(do func(view) error) error {
			return do(view{db: s.plain.WithContext(u.ctx), documents: confine})
		}
	}}
}

func (s *site) unprotected() contestant {
	return through("unprotected", unprotected, func(u *subject) *gorm.DB { return s.plain.WithContext(u.ctx) })
}

// withLiteralLimit is c with that tuning.
func (c contestant) withLiteralLimit() contestant {
	return contestant{c.name + ", literal limit", c.role, false, func(u *subject, p policy.Permission) func(func(view) error) error {
		enter := c.as(u, p)
		return func(do func(view) error) error {
			return enter(func(v view) error {
				v.literal = true
				return do(v)
			})
		}
	}}
}

func (c contestant) entry(w work, u *subject) *entry {
	enter := c.as(u, w.needs)
	e := &entry{name: c.name, role: c.role, run: func() (a answer, err error) {
		err = enter(func(v view) error { return w.run(v, u, &a) })
		return a, err
	}}
	if w.before != nil {
		e.before = func() error { return w.before(u) }
	}
	return e
}

// compare measures one piece of work for each subject.
func (b *bench) compare(w work, subjects []*subject, contestants []contestant) ([]*cell, error) {
	var all []contestant
	for _, c := range contestants {
		if all = append(all, c); w.limited && c.tunable {
			all = append(all, c.withLiteralLimit())
		}
	}
	cells := make([]*cell, len(subjects))
	for i, u := range subjects {
		cells[i] = &cell{work: w.name, subject: u}
		for _, c := range all {
			cells[i].entries = append(cells[i].entries, c.entry(w, u))
		}
	}
	return cells, b.measure(cells...)
}

// ratios adds a row under handColumns for each work and subject.
func (b *bench) ratios(s *site, subjects []*subject, contestants []contestant, works ...work) error {
	for _, w := range works {
		cells, err := b.compare(w, subjects, contestants)
		if err != nil {
			return err
		}
		for _, c := range cells {
			b.row(b.againstHand(c)...)
			if err := b.printSQL(s, c.first(ours), c.first(handWritten)); err != nil {
				return err
			}
		}
	}
	return nil
}
