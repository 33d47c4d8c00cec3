package compile

import (
	"context"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Proposal is rows as a write stored them, kept while that write is rolled back. Their
// entity's own check can then be asked about the new values, and see none of them stored.
type Proposal struct {
	table             *model.Table
	inserted, updated proposed
	// allowed holds the keys that the check allows, by question and by the built-in decision.
	allowed map[question]map[bool][]conn.Row
}

// proposed is rows in the form that the table's kind of check takes.
type proposed struct {
	values []*candidate
	copies []conn.Row
}

// Propose reads the rows that a write has just stored. It returns nil if no check applies to them.
func (c *Compiler) Propose(t *model.Table, inserted, updated []conn.Row) (*Proposal, error) {
	if !t.Custom() || c.insideCheckOf(t) {
		return nil, nil
	}
	read := func(keys []conn.Row) (rows proposed, err error) {
		switch row, among := c.Keyed(t, keys); {
		case len(keys) == 0:
		case t.Check == nil:
			rows.copies, err = c.env.Dialect.CopyRows(c.db, sqltext.Raw(t.Quoted), row.Alias, among)
		default:
			var v *verdicts
			if v, err = c.candidates(t, row.Alias, among, sqltext.False()); err == nil {
				rows.values = v.rows
			}
		}
		return rows, err
	}
	p := &Proposal{table: t, allowed: map[question]map[bool][]conn.Row{}}
	var err error
	if p.inserted, err = read(inserted); err == nil {
		p.updated, err = read(updated)
	}
	return p, err
}

// Consider asks the check about a proposal. moved says that updated rows have a new
// parent, for which they are asked about as if they were inserted.
func (c *Compiler) Consider(p *Proposal, moved bool) error {
	if p == nil {
		return nil
	}
	inserting := question{p.table, policy.Create, true}
	err := c.consider(p, inserting, p.inserted)
	for _, q := range []question{inserting, {p.table, policy.Read, false}, {p.table, policy.Update, false}} {
		if err == nil && (moved || !q.inserting) {
			err = c.consider(p, q, p.updated)
		}
	}
	return err
}

// consider gets an answer for either built-in decision, which is only known once the rows are stored.
func (c *Compiler) consider(p *Proposal, q question, rows proposed) error {
	note := func(key conn.Row, with, without bool) {
		if p.allowed[q] == nil {
			p.allowed[q] = map[bool][]conn.Row{}
		}
		for builtIn, allowed := range map[bool]bool{true: with, false: without} {
			if allowed {
				p.allowed[q][builtIn] = append(p.allowed[q][builtIn], key)
			}
		}
	}
	for _, r := range rows.values {
		with, without, err := c.askBothWays(q, r)
		if err != nil {
			return err
		}
		note(r.key, with, without)
	}
	d, alias := c.env.Dialect, c.Alias()
	for copies := range slices.Chunk(rows.copies, dialect.MaxCopies) {
		res, err := c.query(sqltext.F("SELECT {}, {}, {} FROM {} {}", sqltext.Flag(c.narrowed(q, alias)), sqltext.Flag(c.widened(q, alias)),
			Plain(d, p.table.Key.Of(alias)), d.AsTable(sqltext.Raw(p.table.Quoted), copies), alias))
		if err != nil {
			return err
		}
		for _, r := range res.Rows {
			note(r[2:], r.Flag(0), r.Flag(0) && r.Flag(1))
		}
	}
	return nil
}

// askBothWays asks a Go check a second time only if it looked at the built-in decision.
func (c *Compiler) askBothWays(q question, r *candidate) (with, without bool, err error) {
	looked := false
	ask := func(builtIn bool) (bool, error) {
		return consult(c, q, func(ctx context.Context, p policy.Permission) (bool, error) {
			return q.table.Check(ctx, policy.Request{
				Subject: c.Subject, Permission: p, Row: r.value, Inserting: q.inserting,
				BuiltIn: func(context.Context) (bool, error) { looked = true; return builtIn, nil },
			})
		})
	}
	if with, err = ask(true); err != nil || !looked {
		return with, with, err
	}
	// A check may turn a built-in no into an error of its own, and the answer may yet be yes.
	if without, err = ask(false); isDenial(err) {
		return with, false, nil
	}
	return with, without, err
}

// Rename gives the answers for each of the keys from to the key at its place in to.
func (p *Proposal) Rename(from, to []conn.Row) {
	if p == nil {
		return
	}
	renamed := map[string]conn.Row{}
	for i, key := range from {
		renamed[key.ID()] = to[i]
	}
	for _, byBuiltIn := range p.allowed {
		for _, keys := range byBuiltIn {
			for i, key := range keys {
				if other := renamed[key.ID()]; other != nil {
					keys[i] = other
				}
			}
		}
	}
}

// decide holds for the rows that the check allowed, given the built-in decision.
func (p *Proposal) decide(c *Compiler, q question, alias, builtIn expr) expr {
	if p == nil {
		return builtIn
	}
	among := func(keys []conn.Row) expr { return In(c.env.Dialect, p.table, alias, keys) }
	return sqltext.F("(CASE WHEN {} THEN {} ELSE {} END = 1)", builtIn, sqltext.Flag(among(p.allowed[q][true])), sqltext.Flag(among(p.allowed[q][false])))
}
