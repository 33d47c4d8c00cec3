package main

import (
	"context"
	"runtime"
	"strconv"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/policy"
)

// overhead covers statements that need no filter.
func (b *bench) overhead() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	auditor, err := s.subject("unconditional rule", policy.Subject{ID: "u4", Roles: []string{"auditor"}})
	if err != nil {
		return err
	}
	auditor.document = 1
	system := &subject{label: "AsSystem", ctx: policy.AsSystem(context.Background()), document: 1}
	user := &subject{label: "unprotected model", ctx: subjects[1].ctx}
	setting := work{name: "read by key", run: func(v view, _ *subject, _ *answer) error { return v.db.First(&Setting{}, "id = ?", 1).Error }}

	b.table("With no filter", "work", "case", "rowguard", "unprotected", "ratio", "statements")
	for _, run := range []struct {
		work
		subjects []*subject
	}{{readByKey[int64](), []*subject{auditor, system}}, {setting, []*subject{user}}, {page[int64](), []*subject{auditor, system}}} {
		cells, err := b.compare(run.work, run.subjects, []contestant{s.rowguard(), s.unprotected()})
		if err != nil {
			return err
		}
		for _, c := range cells {
			sent, err := s.sent.of(c.first(ours))
			if err != nil {
				return err
			}
			bare := c.first(unprotected)
			b.row(c.work, c.subject.label, c.first(ours).String(), bare.String(), c.ratio(bare), strconv.Itoa(sent))
		}
	}
	return nil
}

// cold shows what the sections on statements leave out: making sure of the subject's
// memberships, which each request does once, and sizing the share of a table that a new subject sees.
func (b *bench) cold() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	b.table("The first page of a request", firstPageColumns...)
	return b.firstPages(s, subjects, page[int64]())
}

var firstPageColumns = []string{"subject sees", "later in the request", "first in the request", "statements", "for a subject not seen before", "statements"}

func (b *bench) firstPages(s *site, subjects []*subject, w work) error {
	// What this second guard knows of subjects can be dropped without harm to the first.
	db, _, err := s.protect(s.plain)
	if err != nil {
		return err
	}
	e, err := engine.Of(db)
	if err != nil {
		return err
	}
	request := func(u *subject) context.Context { return policy.WithSubject(context.Background(), u.Subject) }
	cells, err := b.compare(w, subjects, []contestant{
		s.rowguard(),
		through("new request", ours, func(u *subject) *gorm.DB { return s.guarded.WithContext(request(u)) }),
		through("new subject", ours, func(u *subject) *gorm.DB {
			e.ForgetSubjects()
			return db.WithContext(request(u))
		}),
	})
	if err != nil {
		return err
	}
	for _, c := range cells {
		row := []string{c.subject.label, c.entries[0].String()}
		for _, e := range c.entries[1:] {
			sent, err := s.sent.of(e)
			if err != nil {
				return err
			}
			row = append(row, e.String(), strconv.Itoa(sent))
		}
		b.row(row...)
	}
	return nil
}

// memory compares what a statement allocates at the two sizes.
func (b *bench) memory() error {
	b.table("Kilobytes allocated for a statement, most of any subject", "work", "unprotected", thousands(b.documents)+" documents", thousands(b.largeSize)+" documents")
	for _, w := range []work{readByKey[int64](), page[int64](), oneProject[int64]()} {
		var bare, most [2]float64
		for i, n := range []int{b.documents, b.largeSize} {
			s, subjects, err := documents{n: n}.open(b)
			if err != nil {
				return err
			}
			for _, u := range subjects {
				for into, c := range map[*float64]contestant{&bare[i]: s.unprotected(), &most[i]: s.rowguard()} {
					kilobytes, err := allocated(w, u, c)
					if err != nil {
						return err
					}
					*into = max(*into, kilobytes)
				}
			}
		}
		b.row(w.name, digits(bare[0]), digits(most[0]), digits(most[1]))
	}
	return nil
}

func allocated(w work, u *subject, c contestant) (kilobytes float64, err error) {
	const runs = 20
	var before, after runtime.MemStats
	enter := c.as(u, w.needs)
	for i := 0; i < warmUp+runs && err == nil; i++ {
		if i == warmUp {
			runtime.ReadMemStats(&before)
		}
		err = enter(func(v view) error { return w.run(v, u, new(answer)) })
	}
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc-before.TotalAlloc) / runs / 1000, err
}
