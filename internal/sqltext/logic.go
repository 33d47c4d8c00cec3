package sqltext

import "slices"

const (
	always = "(1=1)"
	never  = "(1=0)"
	// fanOut keeps long chains shallow: SQLite refuses expressions 1,000 deep.
	fanOut = 32
)

// True is the condition that always holds.
func True() Expr { return Raw(always) }

// False is the condition that never holds.
func False() Expr { return Raw(never) }

// IsTrue reports whether e is known to hold without asking the database.
func (e Expr) IsTrue() bool { return e.text == always && e.err == nil }

// IsFalse reports whether e is known not to hold.
func (e Expr) IsFalse() bool { return e.text == never && e.err == nil }

// And holds when all conditions do. Each must bind tighter than AND or be bracketed.
func And(conds ...Expr) Expr { return combine(" AND ", always, never, conds) }

// Or holds when any condition does.
func Or(conds ...Expr) Expr { return combine(" OR ", never, always, conds) }

// Not holds when cond is false or NULL.
func Not(cond Expr) Expr {
	switch {
	case cond.IsTrue():
		return False()
	case cond.IsFalse():
		return True()
	}
	return F("(({}) IS NOT TRUE)", cond)
}

// Flag is a value to select: 1 where cond holds, else 0.
func Flag(cond Expr) Expr { return F("CASE WHEN {} THEN 1 ELSE 0 END", cond) }

func combine(op, neutral, decisive string, conds []Expr) Expr {
	kept := make([]Expr, 0, 4)
	decided := false
	for _, c := range conds {
		switch {
		case c.err != nil:
			return c
		case c.text == decisive:
			decided = true
		case c.text != neutral:
			kept = append(kept, c)
		}
	}
	switch {
	case decided:
		return Raw(decisive)
	case len(kept) == 0:
		return Raw(neutral)
	case len(kept) == 1:
		return kept[0]
	case len(kept) > fanOut:
		var groups []Expr
		for group := range slices.Chunk(kept, fanOut) {
			groups = append(groups, combine(op, neutral, decisive, group))
		}
		return combine(op, neutral, decisive, groups)
	}
	var b Builder
	b.Reserve(len(op)*len(kept), 0, kept...)
	for i, c := range kept {
		if i == 0 {
			b.Text("(")
		} else {
			b.Text(op)
		}
		b.Add(c)
	}
	b.Text(")")
	return b.Expr()
}
