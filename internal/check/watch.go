package check

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/decide"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqlscan"
)

// Most custom checks cannot see the write that they are asked about, and give the same answer
// before and after it. This file tells when that is sure. Whatever is in doubt may see it.

// reading is what some SQL reads.
type reading struct {
	names []sqlscan.Name
	// opaque is set when it may read any table.
	opaque bool
}

func readingOf(syntax sqlscan.Dialect, text string) reading {
	parsed, err := sqlscan.Parse(syntax, text)
	if err != nil || parsed.Kind != sqlscan.Select || parsed.CallsUnknown {
		return reading{opaque: true}
	}
	var r reading
	for _, source := range parsed.Sources {
		r.names = append(r.names, source.Name)
	}
	return r
}

// watch gathers what a custom check reads while it runs.
type watch struct {
	mu sync.Mutex
	reading
}

// Watched reports whether ctx is that of a custom check whose reads are being gathered.
func (e *Env) Watched(ctx context.Context) bool {
	for run := e.checking(ctx); run != nil; run = run.outer {
		if run.watch != nil {
			return true
		}
	}
	return false
}

// NoteStatement records a statement that is sent with the context of a watched check.
// filtered are the tables that get a filter, which reads all that their rights come from.
func (e *Env) NoteStatement(ctx context.Context, text string, filtered []*model.Table) {
	r := readingOf(e.Dialect.Syntax(), text)
	for seen := slices.Clone(filtered); len(filtered) > 0; filtered = filtered[1:] {
		r.names = append(r.names, filtered[0].Bare())
		for _, t := range filtered[0].Givers() {
			if !slices.Contains(seen, t) {
				seen, filtered = append(seen, t), append(slices.Clip(filtered), t)
			}
		}
	}
	e.note(ctx, r)
}

// NoteQuestion records that a check has asked the guard or package acl something.
func (e *Env) NoteQuestion(ctx context.Context) { e.note(ctx, reading{opaque: true}) }

func (e *Env) note(ctx context.Context, r reading) {
	for run := e.checking(ctx); run != nil; run = run.outer {
		if w := run.watch; w != nil {
			w.mu.Lock()
			w.names, w.opaque = append(w.names, r.names...), w.opaque || r.opaque
			w.mu.Unlock()
		}
	}
}

// watchCondition is called with the condition of a SQL check, and where its marks are.
func (r *Runner) watchCondition(text string, marks []sqlscan.Span, written []*model.Table) error {
	if len(written) == 0 && !r.Env.Watched(r.DB.Ctx) {
		return nil
	}
	read, ok := r.Env.readings.Get(text)
	if !ok {
		var query strings.Builder
		query.WriteString("SELECT 1 WHERE (")
		at := 0
		for _, mark := range marks {
			standIn := " rg_0"
			if text[mark.Start] == '?' {
				standIn = " (NULL) "
			}
			query.WriteString(text[at:mark.Start] + standIn)
			at = mark.End
		}
		read = readingOf(r.Env.Dialect.Syntax(), query.String()+text[at:]+"\n)")
		r.Env.readings.Put(text, read)
	}
	r.Env.note(r.DB.Ctx, read)
	return r.refuseOwnWrite(read, written)
}

// refuseOwnWrite returns ErrOwnWrite if read may include what has been written.
func (r *Runner) refuseOwnWrite(read reading, written []*model.Table) error {
	if len(written) == 0 || len(read.names) == 0 && !read.opaque {
		return nil
	}
	for _, t := range written {
		// A trigger can write to any table, and so can a view.
		if read.opaque || t.Stored == nil || !t.Stored.Inert || t.Stored.View || slices.ContainsFunc(read.names, t.Shares) {
			return decide.ErrOwnWrite
		}
	}
	for _, name := range read.names {
		if plain, err := r.isPlain(name, written[0]); !plain {
			return cmp.Or(err, decide.ErrOwnWrite)
		}
	}
	return nil
}

// plainKey has a written table in it so that what is known goes with its catalog, after a migration.
type plainKey struct {
	written *model.Table
	name    sqlscan.Name
}

// isPlain reports whether a name is known to be a table's, and not that of a view, which can show any.
func (r *Runner) isPlain(name sqlscan.Name, written *model.Table) (bool, error) {
	key := plainKey{written, name}
	if plain, ok := r.Env.plain.Get(key); ok {
		return plain, nil
	}
	stored, err := r.Env.Dialect.Describe(r.DB.Conn, name.Schema, name.Table)
	if err != nil {
		return false, err
	}
	r.Env.plain.Put(key, stored != nil && !stored.View)
	return stored != nil && !stored.View, nil
}
