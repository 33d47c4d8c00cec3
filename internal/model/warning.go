package model

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

// Warnings lists what an inspected policy allows but is unlikely to be meant.
func (c *Catalog) Warnings() []string {
	var warnings []string
	for _, t := range c.Entities {
		for _, l := range t.Parents {
			for _, missing := range l.unindexed() {
				warnings = append(warnings, fmt.Sprintf("%s passes rights along %s, which has no index; add one, or checks will scan the table", l.Name, missing))
			}
		}
		for _, r := range t.Rules {
			for _, warning := range r.Warnings() {
				warnings = append(warnings, t.Label+": "+warning)
			}
		}
	}
	if book, err := c.Book(nil, nil); err == nil { // without stored rules it asks the database nothing
		warnings = append(warnings, book.Escalations(c)...)
	}
	return warnings
}

// unindexed lists the columns of the link that have no index, each with its table.
func (l *Link) unindexed() (missing []string) {
	note := func(holder *Table, columns Columns) {
		if holder != nil && holder.Stored != nil && !holder.Stored.View && !columns.Indexed() {
			missing = append(missing, fmt.Sprintf("%s (%s)", holder.Name, columns))
		}
	}
	note(l.Child, l.OnChildRow())
	note(l.Parent, l.OnParentRow())
	note(l.Via, l.ViaParent)
	note(l.Via, l.ViaChild)
	return missing
}

// Warnings lists what the rule does but is unlikely to be meant.
func (r *Rule) Warnings() (warnings []string) {
	warn := func(format string, args ...any) {
		if text := fmt.Sprintf(format, args...); !slices.Contains(warnings, text) {
			warnings = append(warnings, text)
		}
	}
	r.Walk(func(c *Condition, _ []*Link) {
		if void := c.Void(); void != "" {
			warn("%s: %s", r.Title(), void)
		}
		l := c.Link
		if l == nil {
			return
		}
		for _, t := range []*Table{l.Parent, l.Via} {
			if t != nil && t.unguarded {
				warn("Has reads %s along %s. That table is not protected, so whoever can write it decides who has access; protect its model", t.Name, l.Name)
			}
		}
		missing := l.unindexed()
		if sought := c.Naming(); len(sought) > 0 && l.Parent.Stored != nil && !sought.Indexed() {
			missing = append(missing, fmt.Sprintf("%s (%s)", l.Parent.Name, sought[:1]))
		}
		for _, columns := range missing {
			warn("Has along %s searches %s, which has no index that starts with it; add one, or lists and checks will scan the table", l.Name, columns)
		}
	})
	return warnings
}

// Naming lists the columns of a Has's related row that it asks to equal something of the subject's.
func (c *Condition) Naming() (columns Columns) {
	Walk(c.Parts, nil, func(part *Condition, path []*Link) {
		if len(path) == 0 && (part.Op == policy.OpEq || part.Op == policy.OpIn) && part.Uses(FromSubject) {
			columns = columns.With(part.Column)
		}
	})
	return columns
}

// Void says so if the condition is comparisons of one field that exclude less than
// each seems to, because they are ORed. Otherwise it is empty.
func (c *Condition) Void() string {
	if c.Op != policy.OpAny || c.Column == nil {
		return ""
	}
	count := func(ops ...policy.Operator) (n int) {
		for _, part := range c.Parts {
			if slices.Contains(ops, part.Op) {
				n++
			}
		}
		return n
	}
	const fix = "; put them in All to demand them all"
	switch name := c.Column.Field.Name; {
	case count(policy.OpNe, policy.OpNotIn) > 1:
		return fmt.Sprintf("conditions on one field are ORed, so several Ne or NotIn on %s exclude nothing"+fix+", or use one NotIn", name)
	case count(policy.OpNotNull) > 0 && count(policy.OpNotNull) < len(c.Parts):
		return fmt.Sprintf("conditions on one field are ORed, so NotNull on %s lets every value pass, whatever the others say"+fix, name)
	}
	return ""
}
