package compile

import (
	"slices"
	"strings"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// template is a condition that is the same for all subjects, with slots for
// their principals, the time and the statement's pins. It holds nothing that was
// read from the database.
type template struct {
	cond expr
	// aliases is the count of aliases handed out, after it was written.
	aliases int
}

// templateKey is all that the text of a template depends on.
type templateKey struct {
	table      *model.Table
	link       *model.Link // nil for the whole decision
	permission policy.Permission
	alias      string
	aliases    int
	shape      Shape
	mix        string
	// pinned has a bit for each of the table's parents that the statement names.
	pinned                                uint64
	crowd                                 crowd
	load                                  dialect.Load
	rechecked, stops, settled, shortLists bool
}

// reuse returns what write does: the decision on a row of t, or with l only the
// part that comes along that link. Where no rule or custom check is involved it is written once.
func (c *Compiler) reuse(t *model.Table, l *model.Link, p policy.Permission, row Row, write func(*Compiler, Row) expr) expr {
	decides := t
	if l != nil {
		decides = l.Parent
	}
	alias, fixed := row.Alias.Fixed()
	if !fixed || c.without != nil || row.batch != nil || len(t.Parents) > 64 || !c.impersonal(decides, p) {
		return write(c, row)
	}
	key := templateKey{
		table: t, link: l, permission: p, alias: alias, aliases: c.aliases,
		shape: row.Shape, crowd: c.crowd(), load: row.load, rechecked: row.Rechecked, stops: row.stops, settled: row.settled, shortLists: row.shortLists,
	}
	if row.mix != nil {
		key.mix = row.mix.id
	}
	pieces := append(make([]expr, 0, 4), c.principals(), c.now())
	for i, parent := range t.Parents {
		if values := row.named(parent); values != nil {
			key.pinned |= 1 << i
			pieces = append(pieces, sqltext.List(values...))
		}
	}
	known, ok := c.env.templates.get(key)
	if !ok {
		blank, pins := *c, map[*model.Column][]expr{}
		blank.blank = true
		next := 2
		for _, parent := range t.Parents {
			if row.named(parent) != nil {
				pins[parent.ChildColumns[0]] = []expr{sqltext.Slot(next)}
				next++
			}
		}
		row.Pins = pins
		known.cond = write(&blank, row)
		known.aliases = c.aliases
		key.alias = strings.Clone(alias) // it may be part of a long statement
		c.env.templates.put(key, known)
	}
	c.aliases = known.aliases
	return known.cond.Fill(pieces...)
}

// impersonal reports whether only grants, on the row or above it, can give this actor p on t.
func (c *Compiler) impersonal(t *model.Table, p policy.Permission) bool {
	return !t.Custom() && len(c.giving(t, p)) == 0 &&
		!slices.ContainsFunc(t.Parents, func(l *model.Link) bool { return !l.Loops() && l.Passes(p) && !c.impersonal(l.Parent, p) })
}
