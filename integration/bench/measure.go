package main

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// warmUp takes a prepared statement past its fifth run, after which PostgreSQL may switch to a generic plan.
	warmUp = 7
	// screened is the number of timed runs on which a contestant is picked for the final.
	screened = 3
	// finalists is the most hand-written shapes in a final.
	finalists = 3
	// A final has this many rounds at least, or as many as fit in ten times its budget.
	minRounds = 21
	maxRounds = 3000
)

// role says how an entry's time and answer are used.
type role int

const (
	ours        role = iota
	unprotected      // its rows are not compared
	handWritten
	outranked // hand-written, and not in the final
	rowSecurity
	peer // it may return too few rows
)

// answer stands for the rows that a run returned, in any order.
type answer struct{ rows, sum uint64 }

func (a *answer) add(id int64) {
	h := uint64(id) * 0x9e3779b97f4a7c15
	a.rows, a.sum = a.rows+1, a.sum+(h^h>>29)
}

// entry is one contestant in one cell.
type entry struct {
	name string
	role role
	run  func() (answer, error)
	// before, if set, prepares each run and is not timed.
	before func() error

	times    []time.Duration
	spent    time.Duration
	timedOut bool
	// short is set for a peer that left rows out.
	short bool
}

// cell is one piece of work for one subject.
type cell struct {
	work    string
	subject *subject
	entries []*entry
	want    *answer
	spent   time.Duration
}

// measure runs the cells in turn, so that their subjects alternate, and in each
// the entries in random order. Entries far behind the best drop out after a few
// runs; the others then get the same number of runs, side by side.
func (b *bench) measure(cells ...*cell) error {
	runtime.GC()
	for round := range warmUp + screened {
		for _, c := range cells {
			for _, e := range c.entries { // in order, so that the first sets the answer
				if e.timedOut || e.role != ours && e.spent > b.budget && e.latest() > 3*c.pace() && (round > 1 || e.spent > 4*b.budget) {
					continue
				}
				if round == warmUp {
					e.times = nil
				}
				if err := b.time(c, e); err != nil {
					return err
				}
			}
		}
	}
	finals := make([][]*entry, len(cells))
	for i, c := range cells {
		finals[i], c.spent = c.final(), 0
		for _, e := range finals[i] {
			e.times = nil
		}
	}
	runtime.GC()
	for round, running := 0, true; running && round < maxRounds; round++ {
		running = false
		for i, c := range cells {
			if round >= minRounds && c.spent > b.budget || round >= screened && c.spent > 10*b.budget {
				continue
			}
			running = true
			for _, j := range rand.Perm(len(finals[i])) {
				if err := b.time(c, finals[i][j]); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (b *bench) time(c *cell, e *entry) error {
	if e.before != nil {
		if err := e.before(); err != nil {
			return err
		}
	}
	start := time.Now()
	got, err := e.run()
	took := time.Since(start)
	e.times, e.spent, c.spent = append(e.times, took), e.spent+took, c.spent+took
	var failure *pgconn.PgError
	switch {
	case errors.As(err, &failure) && failure.Code == "57014", errors.Is(err, errDeadline):
		e.timedOut = true
	case errors.Is(err, errOverflow):
		e.timedOut, e.times = true, nil
	case err != nil:
		return fmt.Errorf("%s, subject %s, %s: %w", c.work, c.subject.label, e.name, err)
	case e.role == unprotected:
	case c.want == nil:
		c.want = &got
	case got != *c.want && e.role == peer:
		e.short = true
	case got != *c.want:
		return fmt.Errorf("%s, subject %s: %s returned other rows (%d) than the contestants before it (%d)", c.work, c.subject.label, e.name, got.rows, c.want.rows)
	}
	return nil
}

// pace is the shortest latest time of rowguard and the hand-written shapes.
func (c *cell) pace() time.Duration {
	pace := time.Duration(math.MaxInt64 / 4)
	for _, e := range c.entries {
		if (e.role == handWritten || e.role == ours) && !e.timedOut && len(e.times) > 0 {
			pace = min(pace, e.latest())
		}
	}
	return pace
}

// final picks the entries whose exact time matters.
func (c *cell) final() []*entry {
	var final []*entry
	hand := c.ranked(handWritten)
	for _, e := range c.entries {
		place := slices.Index(hand, e)
		switch {
		case e.timedOut:
		case e.role == ours, e.role == unprotected, place == 0,
			place > 0 && place < finalists && e.median() < 2*hand[0].median(),
			e.role == rowSecurity && e.median() < 20*c.first(ours).median():
			final = append(final, e)
		}
	}
	for _, e := range hand {
		if !slices.Contains(final, e) {
			e.role = outranked
		}
	}
	return final
}

// ranked lists the entries with this role that finished, fastest first.
func (c *cell) ranked(r role) []*entry {
	entries := slices.DeleteFunc(slices.Clone(c.entries), func(e *entry) bool { return e.role != r || e.timedOut })
	slices.SortStableFunc(entries, func(a, b *entry) int { return int(a.median() - b.median()) })
	return entries
}

// first is the fastest entry with this role, or else one that timed out.
func (c *cell) first(r role) *entry {
	if ranked := c.ranked(r); len(ranked) > 0 {
		return ranked[0]
	}
	return c.entries[slices.IndexFunc(c.entries, func(e *entry) bool { return e.role == r })]
}

func (e *entry) latest() time.Duration { return e.times[len(e.times)-1] }

func (e *entry) median() time.Duration {
	if len(e.times) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(e.times))[len(e.times)/2]
}

func (e *entry) over(other *entry) float64 { return float64(e.median()) / float64(other.median()) }
