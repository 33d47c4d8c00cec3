package sqltext

import "strings"

// slot is the argument of a [Slot].
type slot int

// Slot marks the place of the nth piece that [Expr.Fill] will be given.
func Slot(n int) Expr { return Val(slot(n)) }

// Fill returns e with each slot replaced by its piece.
func (e Expr) Fill(pieces ...Expr) Expr {
	b := Builder{err: e.err}
	b.text.Grow(len(e.text))
	b.args = make([]arg, 0, len(e.args))
	rest := e.text
	for _, a := range e.args {
		end := strings.Index(rest, hole)
		if n, ok := a.value.(slot); ok {
			b.Text(rest[:end])
			b.Add(pieces[n])
		} else {
			b.Text(rest[:end+len(hole)])
			b.args = append(b.args, a)
		}
		rest = rest[end+len(hole):]
	}
	b.Text(rest)
	return b.Expr()
}

// Fixed returns the text of an expression that has neither arguments nor a failure.
func (e Expr) Fixed() (string, bool) { return e.text, len(e.args) == 0 && e.err == nil }
