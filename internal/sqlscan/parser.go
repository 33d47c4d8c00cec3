package sqlscan

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	unopenedBracket = "a closing bracket matches no opening one"
	unclosedBracket = "a bracket is not closed"
)

// Parse outlines sql. It returns an error for a query or a write that it cannot
// follow, and for anything that reads tables without naming them. It does not
// validate: the database may still reject a statement that parses.
func Parse(d Dialect, sql string) (*Statement, error) { return ParseComputed(d, sql, nil) }

// ParseComputed is [Parse] for a statement in which the columns with these folded
// names are computed when they are read, so that reading one can fail.
func ParseComputed(d Dialect, sql string, computed []string) (*Statement, error) {
	if len(sql) > MaxLength {
		return nil, fmt.Errorf("the SQL is longer than %d MiB; pass long values as arguments, or split it", MaxLength>>20)
	}
	p := &parser{dialect: d, sql: sql, lower: lower(sql), computed: computed, out: &Statement{SQL: sql}}
	if err := p.tokenize(); err != nil {
		return nil, err
	}
	p.script()
	if p.err != nil {
		return nil, p.err
	}
	p.finish()
	if err := p.hazard(); err != nil {
		return nil, err
	}
	return p.out, nil
}

type token struct {
	start, end int32
	// partner is, for an opening bracket, the index of the closing one.
	partner int32
	kind    tokenKind
}

// parser descends through the clauses of a statement. It takes expressions as runs
// of tokens in which only subqueries matter. After the first error it stands at the
// end of the input, so that every loop ends without checking.
type parser struct {
	dialect Dialect
	sql     string
	lower   string // sql in lower case
	tokens  []token
	pos     int
	err     error
	out     *Statement

	// other is set once the text is known to be of kind Other.
	other     bool
	advice    string
	mentioned map[Name]bool
	// ctes holds the new names of the CTEs in scope, by identity, innermost last.
	ctes     map[string][]string
	cteCount int
	// aggregates is set when the current block calls an aggregate or a window function.
	aggregates bool
	// depth counts the subqueries being read.
	depth    int
	risks    risks
	computed []string
	// scope is that of the current block, and outer the one around it.
	scope, outer *Scope
	found        findings
	// queries describes each subquery, by the token of its opening bracket.
	queries map[int]summary
	// single is set when the latest query cannot give several rows.
	single bool
}

func closerOf(open byte) byte {
	if open == '[' {
		return ']'
	}
	return ')'
}

func (p *parser) tokenize() error {
	p.tokens = make([]token, 0, min(len(p.sql)/2+4, 1<<16))
	open := make([]int, 0, 16)
	l := newLexer(p.dialect, p.sql)
	for kind, span := l.next(); kind != tokEnd; kind, span = l.next() {
		i := len(p.tokens)
		if i == cap(p.tokens) {
			p.tokens = slices.Grow(p.tokens, i)
		}
		p.tokens = append(p.tokens, token{start: int32(span.Start), end: int32(span.End), kind: kind})
		switch c := p.symbol(i); {
		case kind == tokParam:
			p.out.Params = l.appendParam(p.out.Params, span)
		case c == '(' || c == '[':
			if open = append(open, i); len(open) > MaxDepth {
				return fmt.Errorf("brackets are nested more than %d deep", MaxDepth)
			}
		case c == ')' || c == ']':
			if len(open) == 0 || closerOf(p.symbol(open[len(open)-1])) != c {
				return errors.New(unopenedBracket)
			}
			p.tokens[open[len(open)-1]].partner = int32(i)
			open = open[:len(open)-1]
		}
	}
	if l.err == nil && len(open) > 0 {
		return errors.New(unclosedBracket)
	}
	return l.err
}

// script reads every statement. Empty ones do not count.
func (p *parser) script() {
	count := 0
	for p.kind(p.pos) != tokEnd {
		if p.acceptSymbol(';') {
			continue
		}
		count++
		if p.startsData(p.pos) {
			p.wholeData()
		} else {
			p.utility()
		}
	}
	if p.other = p.other || count != 1; count > 1 {
		p.advice = "send one statement at a time, in a transaction if they belong together"
	}
}

// unfit makes the text one of kind Other, with the way to put that right.
func (p *parser) unfit(advice string) { p.other, p.advice = true, cmp.Or(p.advice, advice) }

// startsData reports whether a query or a write starts at token i.
func (p *parser) startsData(i int) bool {
	switch p.word(i) {
	case "select", "values", "with", "table", "insert", "replace", "update", "delete":
		return true
	}
	return p.is(i, '(')
}

// wholeData reads a query or a write up to the end of the statement.
func (p *parser) wholeData() {
	p.data(true)
	if !p.endsStatement(p.pos) {
		p.unexpected("the end of the statement")
	}
}

func (p *parser) endsStatement(i int) bool { return p.kind(i) == tokEnd || p.is(i, ';') }

// data reads a query or a write, with its WITH clause.
func (p *parser) data(outermost bool) {
	first, w := p.pos, &Write{}
	scope := p.with()
	if len(scope) > 0 {
		w.With = p.since(first)
	}
	switch p.word(p.pos) {
	case "insert", "replace":
		p.write(w, Insert, outermost, p.insert)
	case "update":
		p.write(w, Update, outermost, p.update)
	case "delete":
		p.write(w, Delete, outermost, p.delete)
	case "merge":
		p.utility()
	default:
		p.compound(outermost && len(scope) == 0)
	}
	p.leave(scope)
}

func (p *parser) finish() {
	s := p.out
	slices.SortFunc(s.Sources, func(a, b *Source) int { return cmp.Compare(a.Table.Start, b.Table.Start) })
	slices.SortFunc(s.CTEs, func(a, b Edit) int { return cmp.Compare(a.Start, b.Start) })
	slices.SortFunc(s.Unnamed, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	switch {
	case p.other:
		for _, source := range s.Sources {
			p.mention(source.Name)
		}
		*s = Statement{SQL: s.SQL, Kind: Other, Params: s.Params, Mentions: s.Mentions, Advice: p.advice}
	case s.Write == nil:
		s.Kind, s.Mentions = Select, nil
	default:
		s.Mentions = nil
	}
}

func (p *parser) kind(i int) tokenKind {
	if i < 0 || i >= len(p.tokens) {
		return tokEnd
	}
	return p.tokens[i].kind
}

// word returns token i in lower case if it could be a keyword, and otherwise "".
func (p *parser) word(i int) string {
	if p.kind(i) != tokWord {
		return ""
	}
	return p.lower[p.tokens[i].start:p.tokens[i].end]
}

// symbol returns token i if it is punctuation, and otherwise zero.
func (p *parser) symbol(i int) byte {
	if p.kind(i) != tokSymbol {
		return 0
	}
	return p.sql[p.tokens[i].start]
}

func (p *parser) is(i int, symbol byte) bool { return p.symbol(i) == symbol }

func (p *parser) text(i int) string { return p.sql[p.tokens[i].start:p.tokens[i].end] }

// after returns the token after i, or after its partner if i opens a bracket.
func (p *parser) after(i int) int {
	if p.kind(i) == tokSymbol && p.tokens[i].partner != 0 {
		return int(p.tokens[i].partner) + 1
	}
	return i + 1
}

// span covers the tokens from first up to, but not including, end.
func (p *parser) span(first, end int) Span {
	if p.err != nil {
		return Span{}
	}
	stop := int(p.tokens[end-1].end)
	if first >= end {
		return Span{stop, stop}
	}
	return Span{int(p.tokens[first].start), stop}
}

// since covers the tokens read since first. If there are none it is empty, and
// lies at the end of the token before.
func (p *parser) since(first int) Span { return p.span(first, p.pos) }

// accept moves past the given words if they all come next.
func (p *parser) accept(words ...string) bool {
	for n, word := range words {
		if p.word(p.pos+n) != word {
			return false
		}
	}
	p.pos += len(words)
	return true
}

func (p *parser) acceptAny(words ...string) bool {
	if !slices.Contains(words, p.word(p.pos)) {
		return false
	}
	p.pos++
	return true
}

func (p *parser) acceptSymbol(symbol byte) bool {
	if !p.is(p.pos, symbol) {
		return false
	}
	p.pos++
	return true
}

func (p *parser) expect(word string) {
	if !p.accept(word) {
		p.unexpected(strings.ToUpper(word))
	}
}

func (p *parser) expectSymbol(symbol byte) {
	if !p.acceptSymbol(symbol) {
		p.unexpected(fmt.Sprintf(`"%c"`, symbol))
	}
}

// expectName moves past a name, and reports whether there was one.
func (p *parser) expectName(what string) bool {
	if !p.isName(p.pos) || reserved(p.dialect, p.word(p.pos)) {
		p.unexpected(what)
		return false
	}
	p.pos++
	return true
}

func (p *parser) unexpected(want string) {
	switch p.kind(p.pos) {
	case tokEnd:
		p.fail("the SQL ends where " + want + " should follow")
	case tokString, tokNumber: // Literals may be private, and errors get logged.
		p.fail(fmt.Sprintf("the literal at byte %d is not understood; expected %s", p.tokens[p.pos].start, want))
	default:
		p.fail(fmt.Sprintf("%.30q at byte %d is not understood; expected %s", p.text(p.pos), p.tokens[p.pos].start, want))
	}
}

func (p *parser) fail(reason string) {
	if p.err == nil {
		p.err = errors.New(reason)
	}
	p.pos = len(p.tokens)
}
