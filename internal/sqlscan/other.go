package sqlscan

import (
	"slices"
	"strings"
)

// maxQuoting is how many levels of strings within strings are read as SQL.
// Deeper ones are only split into words.
const maxQuoting = 3

func (p *parser) mention(name Name) {
	if p.mentioned[name] {
		return
	}
	if p.mentioned == nil {
		p.mentioned = map[Name]bool{}
	}
	p.mentioned[name] = true
	p.out.Mentions = append(p.out.Mentions, name)
}

// utility reads a statement that is neither a query nor a plain write. Every name
// in it is a mention, except in the forms where tables have known positions.
func (p *parser) utility() {
	first, end := p.pos, p.pos
	p.unfit(adviceFor(p.word(first)))
	for !p.endsStatement(end) && !p.is(end, ')') {
		end = p.after(end)
	}
	p.noteUtility(first, end)
	switch p.word(first) {
	case "savepoint", "release", "rollback", "begin", "start", "commit", "end", "abort",
		"set", "reset", "show", "listen", "unlisten", "notify", "deallocate", "discard":
	case "explain":
		p.explain(first, end)
	case "create":
		p.create(first, end)
	case "alter":
		if p.word(first+1) == "table" && p.word(first+2) != "all" {
			p.tableDefinition(first+2, end)
		} else {
			p.mentionAll(first+1, end)
		}
	case "do", "execute", "pragma":
		p.mentionAll(first+1, end)
		p.mentionStrings(first, end)
	default:
		if p.kind(first) == tokWord {
			first++
		}
		p.mentionAll(first, end)
	}
	if p.err == nil {
		p.pos = end
	}
}

// adviceFor says what to send in place of a statement that starts with this word, if anything will do.
func adviceFor(word string) string {
	switch word {
	case "merge":
		return "in place of MERGE use INSERT ... ON CONFLICT, UPDATE or DELETE"
	case "truncate":
		return "in place of TRUNCATE use DELETE"
	case "copy":
		return "in place of COPY use SELECT or INSERT"
	case "lock":
		return "in place of LOCK use SELECT ... FOR UPDATE"
	}
	return ""
}

func (p *parser) explain(first, end int) {
	p.pos = first + 1
	if p.is(p.pos, '(') && !p.holdsQuery(p.pos) {
		p.pos = p.after(p.pos)
	}
	for p.acceptAny("analyze", "analyse", "verbose", "query", "plan") {
		continue
	}
	if start := p.pos; !p.tryData(start, end) {
		p.mentionAll(start, end)
		p.mentionStrings(start, end)
	}
}

// tryData reads tokens first to end as a query or a write, if they are one.
func (p *parser) tryData(first, end int) bool {
	if !p.startsData(first) {
		return false
	}
	p.pos = first
	p.data(false)
	ok := p.err == nil && p.pos == end
	p.err = nil
	return ok
}

func (p *parser) create(first, end int) {
	p.pos = first + 1
	for p.acceptAny("or", "replace", "global", "local", "temp", "temporary", "unlogged", "unique",
		"materialized", "recursive", "constraint") {
		continue
	}
	object := p.pos
	switch p.word(object) {
	case "table", "view":
		as := p.find(object, end, "as")
		if as < end && !p.tryData(as+1, end) {
			p.mentionAll(as, end)
		}
		p.tableDefinition(object+1, as)
	case "index":
		p.mentionTable(p.find(object, end, "on") + 1)
	case "function", "procedure", "trigger", "virtual", "foreign":
		p.mentionAll(object+1, end)
		p.mentionStrings(object, end)
	default:
		p.mentionAll(object, end)
	}
}

// find returns the first of tokens i to end that is word, outside brackets, or else end.
func (p *parser) find(i, end int, word string) int {
	for i < end && p.word(i) != word {
		i = p.after(i)
	}
	return i
}

// mentionTable mentions the table named at token i, and returns the token after it.
func (p *parser) mentionTable(i int) int {
	switch {
	case p.word(i) == "if" && p.word(i+1) == "exists":
		i += 2
	case p.word(i) == "if" && p.word(i+1) == "not" && p.word(i+2) == "exists":
		i += 3
	}
	if p.dialect == Postgres && p.word(i) == "only" {
		if i++; p.is(i, '(') {
			i++
		}
	}
	if !p.isName(i) {
		return i
	}
	last := p.lastPart(i)
	p.mention(p.nameOf(i, last))
	return last + 1
}

// tableDefinition mentions the tables of a CREATE TABLE or an ALTER TABLE, whose
// name starts at token first. Neither database allows subqueries among the columns.
func (p *parser) tableDefinition(first, end int) {
	for i := p.mentionTable(first); i < end; i++ {
		switch p.word(i) {
		case "references", "inherit", "of":
			p.mentionTable(i + 1)
		case "partition":
			if p.word(i-1) == "attach" || p.word(i-1) == "detach" {
				p.mentionTable(i + 1)
			}
		case "like":
			if p.is(i-1, '(') || p.is(i-1, ',') {
				p.mentionTable(i + 1)
			}
		case "to":
			if p.word(i-1) == "rename" {
				p.mentionTable(i + 1)
			}
		case "inherits", "partitions":
			if p.is(i+1, '(') {
				next := p.after(i + 1)
				p.mentionAll(i+1, next)
				i = next - 1
			}
		case "select", "table":
			p.mentionAll(i, end)
			return
		}
	}
}

// mentionAll mentions every name in tokens first to end. In a.b.c the table can be any of the three.
func (p *parser) mentionAll(first, end int) {
	for i := first; i < end; i++ {
		if !p.isName(i) || reserved(p.dialect, p.word(i)) {
			continue
		}
		if p.is(i-1, '.') && p.isName(i-2) {
			p.mention(p.nameOf(i-2, i))
		} else {
			p.mention(p.nameOf(i, i))
		}
	}
}

// mentionStrings mentions the names inside strings that the database will run or look up.
func (p *parser) mentionStrings(first, end int) {
	for i := first; i < end; i++ {
		if p.kind(i) == tokString || p.kind(i) == tokQuoted && p.dialect == SQLite {
			p.mentionCode(stringValue(p.text(i)), maxQuoting)
		}
	}
}

// mentionCode takes code, which may be in any language, as one name, as words, and
// for as far as it goes as SQL, which finds quoted names with spaces in them.
func (p *parser) mentionCode(code string, levels int) {
	p.mention(Name{Table: Fold(code)})
	for start, end := nextWord(code, 0); start < end; start, end = nextWord(code, end) {
		word := Fold(code[start:end])
		p.mention(Name{Table: word})
		p.noteCode(word, code[end:])
	}
	l := newLexer(p.dialect, code)
	for kind, span := l.next(); kind != tokEnd; kind, span = l.next() {
		switch text := code[span.Start:span.End]; {
		case kind == tokWord || kind == tokField:
			p.mention(Name{Table: Fold(text)})
		case kind == tokQuoted:
			p.mention(Name{Table: Fold(unquote(text))})
		case kind == tokString && levels > 1:
			p.mentionCode(stringValue(text), levels-1)
		}
	}
}

// stringValue returns the contents of a string, near enough to find words in it:
// the escapes that stand for white space become spaces, and numeric ones stay.
func stringValue(text string) string {
	switch lowerByte(text[0]) {
	case '$':
		tag := strings.IndexByte(text[1:], '$') + 2
		return text[tag : len(text)-tag]
	case 'e':
		value := []byte(unquote(text[1:]))
		for i := 0; i+1 < len(value); i++ {
			if value[i] == '\\' {
				value[i] = ' '
				if i++; slices.Contains([]byte("bfnrt"), value[i]) {
					value[i] = ' '
				}
			}
		}
		return string(value)
	case 'u', 'b', 'x', 'n':
		return unquote(text[strings.IndexByte(text, '\''):])
	}
	return unquote(text)
}
