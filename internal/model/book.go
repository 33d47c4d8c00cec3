package model

import (
	"cmp"
	"slices"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/policy"
)

// Book is all the rules at one revision, in code and stored, with what follows from them together.
// It is not changed once it is made.
type Book struct {
	// Problems has, by ID, why each stored rule that no longer fits does not.
	Problems map[int64]error
	stored   map[*Table][]*Rule
	tables   map[*Table]*traits
	// read has the columns that any rule looks at, by the names of their table and themselves.
	read map[[2]string]bool
	// relates is set if any rule has a Has or a Holds.
	relates bool
}

// traits is what is known of the decisions on one table.
type traits struct {
	rules []*Rule
	// consulted lists what the table's own rules ask by Holds.
	consulted []Consultation
	// named has the links along which a Has goes from rows that name one of the table's.
	named []*Link
	// enrols is set if a Has looks for the subject in the table.
	enrols bool
	// naming and reading are the ends of a join table whose rules read it: to find the subject in it, or at all.
	naming, reading []*End
	// These include all the tables whose decisions count for this one.
	runsGo, customised, relates, denies bool
}

// Consultation is a permission that is asked of the rows that Path leads to.
type Consultation struct {
	Path       []*Link
	Table      *Table
	Permission policy.Permission
}

// Stored is a rule from the database. Unreadable is set if Rule is only what could be made out of it.
type Stored struct {
	ID         int64
	Table      *Table
	Rule       policy.Rule
	Unreadable error
}

// Book resolves stored rules, given oldest first. One that no longer fits is [Table.Outgrow]n.
func (c *Catalog) Book(db *conn.Conn, all []Stored) (*Book, error) {
	b := &Book{Problems: map[int64]error{}, stored: map[*Table][]*Rule{}, tables: map[*Table]*traits{}, read: map[[2]string]bool{}}
	keep := func(t *Table, id int64, r *Rule) {
		if r != nil {
			r.ID, b.stored[t] = id, append(b.stored[t], r)
		}
	}
	for _, s := range all {
		if err := c.DescribeRelated(db, s.Table, s.Rule); err != nil {
			return nil, err
		}
		r, err := s.Table.Resolve(s.Rule)
		if err = cmp.Or(s.Unreadable, err); err != nil {
			r, b.Problems[s.ID] = s.Table.Outgrow(s.Rule, err), err
		}
		keep(s.Table, s.ID, r)
	}
	for f := c.findFault(b.stored); f != nil; f = c.findFault(b.stored) {
		newest := slices.MaxFunc(f.rules, func(a, b *Rule) int { return cmp.Compare(a.ID, b.ID) })
		at := slices.IndexFunc(all, func(s Stored) bool { return s.ID == newest.ID })
		if at < 0 {
			return nil, f.error
		}
		t := all[at].Table
		b.Problems[newest.ID], b.stored[t] = f.error, slices.DeleteFunc(b.stored[t], func(r *Rule) bool { return r == newest })
		keep(t, newest.ID, t.Outgrow(newest.Rule, f.error))
	}
	for _, t := range c.Tables {
		b.tables[t] = &traits{rules: slices.Concat(t.Rules, b.stored[t])}
	}
	for _, t := range c.Entities {
		for _, r := range b.Rules(t) {
			b.note(t, r)
		}
	}
	for _, t := range c.Tables {
		b.gather(t)
	}
	return b, nil
}

// note records what one rule of t reads.
func (b *Book) note(t *Table, r *Rule) {
	read := func(t *Table, columns ...*Column) {
		for _, c := range columns {
			if c != nil {
				b.read[[2]string{t.Name, c.Name}] = true
			}
		}
	}
	read(t, r.Reads()...)
	own := b.tables[t]
	consult := func(q Consultation) {
		if !slices.ContainsFunc(own.consulted, func(o Consultation) bool { return o.Permission == q.Permission && slices.Equal(o.Path, q.Path) }) {
			own.consulted = append(own.consulted, q)
		}
	}
	r.Walk(func(c *Condition, path []*Link) {
		if c.Op == policy.OpHolds {
			own.relates = true
			for _, p := range Parts(c.Permission) {
				consult(Consultation{path, c.Table, p})
			}
		}
		l := c.Link
		if l == nil {
			return
		}
		own.relates = true
		read(l.Parent, slices.Concat(l.OnParentRow(), (&Condition{Parts: c.Parts}).Reads(), Columns{l.Parent.SoftDelete})...)
		if far := b.tables[l.Parent]; far != nil && len(c.Naming()) > 0 {
			far.enrols = true
		}
		if far := b.tables[l.Parent]; far != nil && l.Holder != OnParent && !l.Tied() && !slices.Contains(far.named, l) {
			far.named = append(far.named, l)
		}
		if join := b.tables[l.Via]; join != nil && l.Child.Protected {
			end := l.Via.EndAt(l.ViaChild)
			if !slices.Contains(join.reading, end) {
				join.reading = append(join.reading, end)
			}
			if len(c.Naming()) > 0 && !slices.Contains(join.naming, end) {
				join.naming = append(join.naming, end)
			}
		}
	})
	b.relates = b.relates || own.relates
}

// gather gives t the traits of every table whose decisions count for it.
func (b *Book) gather(t *Table) {
	own, reached := b.tables[t], []*Table{t}
	reach := func(other *Table) {
		if !slices.Contains(reached, other) {
			reached = append(reached, other)
		}
	}
	for _, e := range t.Ends {
		reach(e.Table)
	}
	for i := 0; i < len(reached); i++ {
		other, theirs := reached[i], b.tables[reached[i]]
		own.runsGo, own.customised, own.relates = own.runsGo || other.Check != nil, own.customised || other.Custom(), own.relates || theirs.relates
		own.denies = own.denies || slices.ContainsFunc(theirs.rules, (*Rule).Denies)
		for _, l := range other.Parents {
			reach(l.Parent)
		}
		for _, q := range theirs.consulted {
			reach(q.Table)
		}
	}
}

var noTraits traits

func (b *Book) of(t *Table) *traits { return cmp.Or(b.tables[t], &noTraits) }

// Rules lists all of an entity's rules, those in code first. The caller must not change the list.
func (b *Book) Rules(t *Table) []*Rule { return b.of(t).rules }

// StoredRules returns the stored rules of each entity, as they are in force.
func (b *Book) StoredRules() map[*Table][]*Rule { return b.stored }

// RunsGo reports whether deciding on a row of t may call a Go check, its own or another entity's.
func (b *Book) RunsGo(t *Table) bool { return b.of(t).runsGo }

// Customised reports whether a custom check, its own or another entity's, has a say on t's rows.
func (b *Book) Customised(t *Table) bool { return b.of(t).customised }

// Relates reports whether a Has or a Holds, in its own rules or another entity's, has a say on t's rows.
func (b *Book) Relates(t *Table) bool { return b.of(t).relates }

// RelatesAny reports whether any rule has a Has or a Holds.
func (b *Book) RelatesAny() bool { return b.relates }

// Denies reports whether a Deny, its own or another entity's, has a say on t's rows.
func (b *Book) Denies(t *Table) bool { return b.of(t).denies }

// Consulted lists what t's own rules ask by Holds.
func (b *Book) Consulted(t *Table) []Consultation { return b.of(t).consulted }

// Named lists the links along which a Has goes from rows that name one of t's, and may outlive it.
func (b *Book) Named(t *Table) []*Link { return b.of(t).named }

// Enrols reports whether a Has looks for the subject in the rows of t, as in a table of members.
func (b *Book) Enrols(t *Table) bool { return b.of(t).enrols }

// IsRead reports whether a rule of any entity looks at a column of t.
func (b *Book) IsRead(t *Table, c *Column) bool { return b.read[[2]string{t.Name, c.Name}] }

// Readers lists the ends of a join table whose access a Has decides by it. If some look for the subject in it, only those are listed.
func (b *Book) Readers(join *Table) (ends []*End, naming bool) {
	if own := b.of(join); len(own.naming) > 0 {
		return own.naming, true
	}
	return b.of(join).reading, false
}
