package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/middleware"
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
			sent, err := b.markStatements(s, c, 1)
			if err != nil {
				return err
			}
			bare := c.first(unprotected)
			b.row(c.work, c.subject.label, c.first(ours).String(), bare.String(), b.ratio(c, bare, 1.05, math.MinInt64), sent)
		}
	}
	return nil
}

// request times an HTTP request over loopback whose handler reads one row.
func (b *bench) request() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	show := func(db *gorm.DB) echo.HandlerFunc {
		return func(c echo.Context) error {
			var doc Document[int64]
			if err := db.WithContext(c.Request().Context()).First(&doc, "id = ?", c.Param("id")).Error; err != nil {
				return err
			}
			return c.JSON(http.StatusOK, doc)
		}
	}
	e := echo.New()
	e.GET("/unprotected/:user/:id", show(s.plain))
	e.GET("/rowguard/:user/:id", show(s.guarded), middleware.New(s.guard, func(c echo.Context) (policy.Subject, error) {
		return policy.Subject{ID: c.Param("user")}, nil
	}))
	server := httptest.NewServer(e)
	defer server.Close()

	var cells []*cell
	for _, u := range subjects {
		get := func(name string, r role) *entry {
			address := fmt.Sprintf("%s/%s/%s/%d", server.URL, name, u.ID, u.document)
			return &entry{name: name, role: r, run: func() (answer, error) { return fetch(server.Client(), address) }}
		}
		cells = append(cells, &cell{work: "request", subject: u, entries: []*entry{get("rowguard", ours), get("unprotected", unprotected)}})
	}
	if err := b.measure(cells...); err != nil {
		return err
	}
	b.table("A whole HTTP request that reads one row", "subject sees", "rowguard", "unprotected", "ratio", "statements")
	for _, c := range cells {
		sent, err := b.markStatements(s, c, 2)
		if err != nil {
			return err
		}
		we, bare := c.first(ours), c.first(unprotected)
		b.row(c.subject.label, we.String(), bare.String(), digits(we.over(bare)), sent)
	}
	return nil
}

func fetch(client *http.Client, address string) (a answer, err error) {
	res, err := client.Get(address)
	if err != nil {
		return a, err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return a, fmt.Errorf("GET %s: %s", address, res.Status)
	}
	var doc Document[int64]
	err = json.NewDecoder(res.Body).Decode(&doc)
	note(&a, doc)
	return a, err
}

// cold shows what the other sections leave out: the query for memberships that
// each request makes once, and the queries that size a subject's share of a table.
func (b *bench) cold() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	b.table("The first page of a request", firstPageColumns...)
	return b.firstPages(s, subjects, page[int64]())
}

var firstPageColumns = []string{"subject sees", "later in the request", "with the membership query", "with that and no size hint", "statements then"}

func (b *bench) firstPages(s *site, subjects []*subject, w work) error {
	// The hints of this second guard can be dropped without harm to the first.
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
		through("no hint", ours, func(u *subject) *gorm.DB {
			e.Env.ForgetHints()
			return db.WithContext(request(u))
		}),
	})
	if err != nil {
		return err
	}
	for _, c := range cells {
		sent, err := s.statementsOf(c.entries[2])
		if err != nil {
			return err
		}
		b.row(c.subject.label, c.entries[0].String(), c.entries[1].String(), c.entries[2].String(), strconv.Itoa(sent))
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
		// A project has a few rows more or less at the other size, so the library's own share is compared.
		grown := most[1] - bare[1] - (most[0] - bare[0])
		b.row(w.name, digits(bare[0]), digits(most[0]), b.mark(grown <= 0.1*most[0], digits(most[1]), w.name+", no growth with the table"))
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
