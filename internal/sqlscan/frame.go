package sqlscan

import "slices"

// Frame is what must be known of a SELECT to run it once more, as a subquery and without an effect.
type Frame struct {
	// Body is the statement without the semicolons and comments around it.
	Body Span
	// Locks cover FOR UPDATE and its like, at any depth.
	Locks []Span
	// OrderEnd is where the outermost ORDER BY ends, or zero if there is none.
	OrderEnd int
	// Functions are the folded names that stand before a bracket, and are not known to be steady. Not all need be functions.
	Functions []string
	// Samples is set for TABLESAMPLE, and Counts when the only output is a count.
	Samples, Counts bool
}

// FrameOf describes a statement that [Parse] has found to be a SELECT.
func FrameOf(d Dialect, s *Statement) (Frame, error) {
	p := &parser{dialect: d, sql: s.SQL, lower: lower(s.SQL), out: &Statement{}}
	if err := p.tokenize(); err != nil {
		return Frame{}, err
	}
	first := 0
	for p.is(first, ';') {
		first++
	}
	var f Frame
	end := first
	for ; !p.endsStatement(end); end++ {
		switch {
		case p.startsLock(end):
			f.Locks = append(f.Locks, p.span(end, p.clauseEnd(end+1)))
		case p.word(end) == "tablesample":
			f.Samples = true
		case p.isIdentifier(end) && p.is(end+1, '(') && !reserved(d, p.word(end)):
			// A function of the application, such as json_log, can pass for steady by its prefix.
			name := p.folded(end)
			known := !p.is(end-1, '.') && steady(d, name) && effectOfCall(d, name, 1) != fallible
			if !known && !slices.Contains(f.Functions, name) {
				f.Functions = append(f.Functions, name)
			}
		}
	}
	f.Body = p.span(first, end)
	if p.word(first+1) == "count" && p.is(first+2, '(') {
		next := p.after(first + 2)
		f.Counts = p.word(next) == "from" || p.word(next) == "as" && p.word(next+2) == "from"
	}
	for i := first; i < end; i = p.after(i) {
		switch word := p.word(i); {
		case word == "order" && p.word(i+1) == "by":
			f.OrderEnd = p.span(i, p.clauseEnd(i)).End
		case word == "union" || word == "intersect" || word == "except": // another query's values share the column
			f.Counts = false
		}
	}
	return f, nil
}

func (p *parser) startsLock(i int) bool {
	next := p.word(i + 1)
	return p.word(i) == "for" && (next == "update" || next == "share" || next == "no" && p.word(i+2) == "key" || next == "key" && p.word(i+2) == "share")
}

// clauseEnd returns the token after an ORDER BY or a locking clause, in which token i lies.
func (p *parser) clauseEnd(i int) int {
	for ; !p.endsStatement(i) && !p.is(i, ')') && !p.startsLock(i); i = p.after(i) {
		if word := p.word(i); word == "limit" || p.dialect == Postgres && (word == "offset" || word == "fetch") {
			break
		}
	}
	return i
}
