package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/policy"
)

// large shows how time grows with the table, and that the choice of shape still holds there.
func (b *bench) large() error {
	small, few, err := b.usual()
	if err != nil {
		return err
	}
	s, subjects, err := documents{n: b.largeSize}.open(b)
	if err != nil {
		return err
	}
	b.table("Growth with the table", "work", "subject sees", thousands(b.documents)+" documents", thousands(b.largeSize)+" documents", "ratio")
	for _, w := range []work{readByKey[int64](), page[int64]()} {
		var cells []*cell
		for i, u := range subjects {
			cells = append(cells, &cell{work: w.name, subject: u, entries: []*entry{
				s.rowguard().entry(w, u),
				small.rowguard().entry(w, few[i]),
			}})
			smaller := cells[i].entries[1]
			smaller.name, smaller.role = "the smaller table", unprotected // so that its rows are not compared
		}
		if err := b.measure(cells...); err != nil {
			return err
		}
		for _, c := range cells {
			we, smaller := c.entries[0], c.entries[1]
			b.row(c.work, c.subject.label, smaller.String(), we.String(), c.ratio(smaller))
		}
	}
	b.table(thousands(b.largeSize)+" documents", handColumns...)
	if err := b.ratios(s, subjects, s.rivals(), page[int64]()); err != nil {
		return err
	}
	if err := b.ratios(s, subjects[:3], s.rivals(), count("documents")); err != nil {
		return err
	}
	// No shape counts the whole table within the usual time.
	if err := s.stopAfter(3 * b.timeout); err != nil {
		return err
	}
	return errors.Join(b.ratios(s, subjects[3:], s.rivals(), count("documents")), s.stopAfter(b.timeout))
}

func (s *site) stopAfter(timeout time.Duration) error {
	return s.plain.Exec(fmt.Sprint("SET statement_timeout = ", timeout.Milliseconds())).Error
}

func (b *bench) uuid() error {
	s, subjects, err := documents{n: b.documents, uuid: true}.open(b)
	if err != nil {
		return err
	}
	b.table("UUID keys", handColumns...)
	return b.ratios(s, subjects, s.rivals(), readByKey[uuid.UUID](), page[uuid.UUID](), paging[uuid.UUID]("page in key order", "id", unfiltered), count("documents"))
}

func (b *bench) sqlite() error {
	d := documents{n: max(b.documents/10, minDocuments), sqlite: true}
	s, subjects, err := d.open(b)
	if err != nil {
		return err
	}
	b.table(fmt.Sprintf("SQLite, %s documents", thousands(d.n)), handColumns...)
	return b.ratios(s, subjects, s.rivals(), readByKey[int64](), page[int64](), count("documents"), oneProject[int64]())
}

const storedRules = 500

// extremes covers subjects with very many groups, grants or rules.
func (b *bench) extremes() error {
	d := documents{n: b.documents}
	set := d.dataset()
	set.name = fmt.Sprint("extremes_", d.n)
	set.grants = append(set.grants,
		d.members("'user:joiner'", 1000, "'group:g' || n"),
		// Only four of these groups have any grant.
		d.members("'user:idler'", 1000, "CASE WHEN n <= 4 THEN 'group:g' ELSE 'group:idle' END || n"),
		d.grant("documents", d.n/5, "n * 5", "'user:hoarder'", policy.Read),
		"UPDATE rowguard_meta SET rules_revision = 'loaded'")
	// Rule i gives one region's documents, from a number of pages that depends on i.
	var regions [5][]string
	for i := range storedRules {
		region := fmt.Sprint("r", i+1)
		body, err := json.Marshal(policy.Allow(policy.Read).To(policy.Role("reviewer")).Named(region).When(policy.Eq("Region", region), policy.Ge("Pages", 2*(i%5))))
		if err != nil {
			return err
		}
		set.grants = append(set.grants, fmt.Sprintf("INSERT INTO rowguard_rules (entity, name, body, version) VALUES ('documents', '%s', '%s', 1)", region, body))
		regions[i%5] = append(regions[i%5], region)
	}
	s, err := b.open(set)
	if err != nil {
		return err
	}
	var subjects []*subject
	for _, who := range []struct{ id, label, row string }{
		{"joiner", "in 1,000 groups", d.projectOf() + " = 1"},
		{"idler", "in 1,000 groups", d.projectOf() + " = 1"},
		{"hoarder", "by direct grants", "n = 5"},
	} {
		u, err := d.subject(s, policy.Subject{ID: who.id}, who.row)
		if err != nil {
			return err
		}
		u.label += ", " + who.label
		subjects = append(subjects, u)
	}
	reviewer, err := d.subject(s, policy.Subject{ID: "u1", Roles: []string{"reviewer"}}, d.projectOf()+" = 1")
	if err != nil {
		return err
	}
	reviewer.label = fmt.Sprintf("%s and more by %d stored rules", reviewer.label, storedRules)

	works := []work{readByKey[int64](), page[int64](), count("documents"), oneProject[int64]()}
	b.table("Many groups, grants and rules", handColumns...)
	if err := b.ratios(s, subjects, s.rivals(), works...); err != nil {
		return err
	}
	var merged []string // the rules as a person would write them
	for i, names := range regions {
		merged = append(merged, fmt.Sprintf("(pages >= %d AND %s)", 2*i, s.among("region", names)))
	}
	shapes := []shape{exists, correlated, hashed, arrays}
	for i := range shapes {
		shapes[i].documents = strings.Join(merged, " OR ") + " OR " + shapes[i].documents
	}
	if err := b.ratios(s, []*subject{reviewer}, slices.Concat([]contestant{s.rowguard()}, s.written(shapes...)), works...); err != nil {
		return err
	}
	b.table("Their first page of a request", firstPageColumns...)
	return b.firstPages(s, append(subjects, reviewer), page[int64]())
}
