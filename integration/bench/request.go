package main

import (
	"errors"
	"strconv"

	"github.com/jackc/pgx/v5"
)

func direct(*pgx.ConnConfig) {}

// request times whole HTTP requests from one client, with the database near and far.
func (b *bench) request() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	far, err := b.distant()
	if err != nil {
		return err
	}
	if err := b.requestsOver(s, subjects, "over loopback", direct); err != nil {
		return err
	}
	return errors.Join(b.requestsOver(s, subjects, "with 1 ms of delay on the database link", far), s.exec(removeInserted), s.vacuum())
}

func (b *bench) requestsOver(s *site, subjects []*subject, title string, link func(*pgx.ConnConfig)) error {
	var services []*service
	for _, r := range []role{ours, unprotected, handWritten} {
		v, err := b.serve(s, r, 1, link)
		if err != nil {
			return err
		}
		services = append(services, v)
	}
	b.table("Whole requests, "+title, "request", "subject sees", "rowguard", "unprotected", "ratio", "hand-written", "ratio", "statements", "unprotected")
	document, project := func(u *subject) int { return u.document }, func(u *subject) int { return u.project }
	for _, r := range []struct {
		name, route string
		id          func(*subject) int
		subjects    []*subject
		services    []*service
	}{
		{"read by key", "GET /documents/", document, subjects, services},
		{"the same behind Require", "GET /required/", document, subjects, services},
		{"update by key", "PUT /documents/", document, subjects, services},
		{"the same behind Require", "PUT /required/", document, subjects, services},
		// The first subject may create nowhere, and the hand-written checks do not cover these two.
		{"update whose result is checked", "PUT /moved/", document, subjects[1:], services[:2]},
		{"insert", "POST /projects/", project, subjects[1:], services[:2]},
	} {
		var cells []*cell
		for _, u := range r.subjects {
			c := &cell{work: r.name, subject: u}
			for _, v := range r.services {
				c.entries = append(c.entries, &entry{name: v.name, role: v.role, run: func() (answer, error) { return v.call(r.route, r.id(u), u.ID) }})
			}
			cells = append(cells, c)
		}
		if err := b.measure(cells...); err != nil {
			return err
		}
		for _, c := range cells {
			if err := b.requestRow(c, r.services); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *bench) requestRow(c *cell, services []*service) error {
	row := []string{c.work, c.subject.label, c.entries[0].String(), "", "", "", ""}
	for i, rival := range c.entries[1:] {
		row[3+2*i], row[4+2*i] = rival.String(), c.ratio(rival)
	}
	for i, v := range services[:2] {
		sent, err := v.sent.of(c.entries[i])
		if err != nil {
			return err
		}
		row = append(row, strconv.Itoa(sent))
	}
	b.row(row...)
	return nil
}
