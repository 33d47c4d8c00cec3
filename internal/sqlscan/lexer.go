package sqlscan

import (
	"errors"
	"strings"
)

type tokenKind uint8

const (
	tokEnd    tokenKind = iota
	tokWord             // a keyword or an unquoted name
	tokField            // a word after a dot, which is never a keyword
	tokQuoted           // a quoted name
	tokString
	tokNumber // or a SQLite blob
	tokParam
	// tokSymbol is one byte of punctuation. Operators are left in pieces: all that
	// matters about them is that a comment can start in the middle of one.
	tokSymbol
)

const byteOrderMark = "\xef\xbb\xbf"

// lexer follows PostgreSQL's scan.l, with standard_conforming_strings on, and
// SQLite's tokenize.c. Where their versions differ it reports an error.
type lexer struct {
	dialect Dialect
	sql     string
	pos     int
	err     error
	// openComment is set when a comment ran to the end of the text.
	openComment bool
	afterDot    bool
}

func newLexer(d Dialect, sql string) *lexer {
	l := &lexer{dialect: d, sql: sql}
	if strings.IndexByte(sql, 0) >= 0 {
		l.fail("the SQL holds a NUL byte; pass binary data as an argument")
	}
	return l
}

func (l *lexer) fail(reason string) {
	if l.err == nil {
		l.err = errors.New(reason)
	}
	l.pos = len(l.sql)
}

// at returns the byte at i, or zero past the end.
func (l *lexer) at(i int) byte {
	if i < len(l.sql) {
		return l.sql[i]
	}
	return 0
}

func isDigit(c byte) bool     { return c-'0' < 10 }
func isHexDigit(c byte) bool  { return isDigit(c) || (c|0x20)-'a' < 6 }
func isLetter(c byte) bool    { return (c|0x20)-'a' < 26 || c == '_' || c >= 0x80 }
func isWordByte(c byte) bool  { return isLetter(c) || isDigit(c) }
func isNameByte(c byte) bool  { return isWordByte(c) || c == '$' }
func isSpaceByte(c byte) bool { return c == ' ' || c-'\t' < 5 }

// next returns the next token, or tokEnd at the end and after an error.
func (l *lexer) next() (tokenKind, Span) {
	l.skipSpace()
	start := l.pos
	if start >= len(l.sql) {
		return tokEnd, Span{start, start}
	}
	kind := l.scan(l.sql[start])
	if l.err != nil {
		return tokEnd, Span{l.pos, l.pos}
	}
	if kind == tokWord && l.afterDot {
		kind = tokField
	}
	l.afterDot = kind == tokSymbol && l.sql[start] == '.'
	return kind, Span{start, l.pos}
}

func (l *lexer) skipSpace() {
	for {
		switch c := l.at(l.pos); {
		case isSpaceByte(c):
			l.pos++
		case c == '-' && l.at(l.pos+1) == '-':
			l.pos = l.lineEnd(l.pos)
			l.openComment = l.pos == len(l.sql)
		case c == '/' && l.at(l.pos+1) == '*':
			l.blockComment()
		case c == byteOrderMark[0] && l.dialect == SQLite && strings.HasPrefix(l.sql[l.pos:], byteOrderMark):
			l.pos += len(byteOrderMark)
		default:
			return
		}
	}
}

func (l *lexer) lineEnd(i int) int {
	for i < len(l.sql) && l.sql[i] != '\n' && (l.sql[i] != '\r' || l.dialect != Postgres) {
		i++
	}
	return i
}

func (l *lexer) blockComment() {
	depth := 1
	for l.pos += 2; l.pos < len(l.sql); {
		switch c, next := l.sql[l.pos], l.at(l.pos+1); {
		case c == '*' && next == '/':
			l.pos += 2
			if depth--; depth == 0 {
				return
			}
		case c == '/' && next == '*' && l.dialect == Postgres:
			l.pos += 2
			depth++
		default:
			l.pos++
		}
	}
	l.openComment = true
	if l.dialect == Postgres {
		l.fail("a /* comment is not closed")
	}
}

func (l *lexer) scan(c byte) tokenKind {
	if isDigit(c) || c == '.' && isDigit(l.at(l.pos+1)) {
		l.number()
		return tokNumber
	}
	if c == '"' {
		l.quoted('"')
		return tokQuoted
	}
	var kind tokenKind
	if l.dialect == Postgres {
		kind = l.scanPostgres(c)
	} else {
		kind = l.scanSQLite(c)
	}
	switch {
	case kind != tokEnd:
		return kind
	case isLetter(c):
		l.skip(isNameByte)
		return tokWord
	}
	l.pos++
	return tokSymbol
}

// scanPostgres reads a token that is peculiar to PostgreSQL, or returns tokEnd.
func (l *lexer) scanPostgres(c byte) tokenKind {
	next := l.at(l.pos + 1)
	switch c = lowerByte(c); {
	case c == '\'':
		l.postgresString(false)
		return tokString
	case next == '\'' && (c == 'e' || c == 'b' || c == 'x' || c == 'n'):
		l.pos++
		l.postgresString(c == 'e')
		return tokString
	case c == 'u' && next == '&' && l.at(l.pos+2) == '\'':
		l.pos += 2
		l.postgresString(false)
		return tokString
	case c == 'u' && next == '&' && l.at(l.pos+2) == '"':
		l.fail(`a U&"..." name can spell any table; write the name in plain quotes`)
		return tokQuoted
	case c == '$' && isDigit(next):
		l.pos++
		l.skip(isDigit)
		if isLetter(l.at(l.pos)) {
			l.fail("a placeholder runs into a word; put a space between them")
		}
		return tokParam
	case c == '$':
		return l.dollarString()
	}
	return tokEnd
}

// scanSQLite reads a token that is peculiar to SQLite, or returns tokEnd.
func (l *lexer) scanSQLite(c byte) tokenKind {
	switch c {
	case '\'':
		l.quoted(c)
		return tokString
	case '`':
		l.quoted(c)
		return tokQuoted
	case '[':
		l.through(l.pos+1, "]", "a name in square brackets is not closed")
		return tokQuoted
	case 'x', 'X':
		if l.at(l.pos+1) == '\'' {
			l.through(l.pos+2, "'", "a blob is not closed")
			return tokNumber
		}
	case '?':
		l.pos++
		l.skip(isDigit)
		return tokParam
	case '$', ':', '@', '#':
		numbered := c == '$' && isDigit(l.at(l.pos+1))
		l.pos++
		l.skip(isDigit)
		// SQLite reads on through "(...)" and "::", as in a Tcl variable.
		if next := l.at(l.pos); !numbered || isNameByte(next) || next == '(' || next == ':' {
			l.fail("named placeholders are not supported; write ?, or let GORM fill in @name")
		}
		return tokParam
	}
	return tokEnd
}

func (l *lexer) skip(in func(byte) bool) {
	for l.pos < len(l.sql) && in(l.sql[l.pos]) {
		l.pos++
	}
}

// through moves past the first closer at or after from.
func (l *lexer) through(from int, closer, reason string) {
	n := strings.Index(l.sql[from:], closer)
	if n < 0 {
		l.fail(reason)
		return
	}
	l.pos = from + n + len(closer)
}

// quoted reads from an opening quote to its partner. A doubled quote stands for one.
func (l *lexer) quoted(quote byte) {
	reason := "a quoted name is not closed"
	if quote == '\'' {
		reason = "a string is not closed"
	}
	for l.at(l.pos) == quote {
		l.through(l.pos+1, l.sql[l.pos:l.pos+1], reason)
	}
}

func (l *lexer) postgresString(escapes bool) {
	for l.pos++; l.pos < len(l.sql); l.pos++ {
		switch c := l.sql[l.pos]; {
		case c == '\\' && escapes, c == '\'' && l.at(l.pos+1) == '\'':
			l.pos++
		case c == '\'':
			l.pos++
			more, ok := l.continuation(l.pos)
			if !ok {
				return
			}
			l.pos = more
		}
	}
	l.fail("a string is not closed")
}

// continuation finds the quote at which a PostgreSQL string that closed before i
// goes on. It does so, under the same escape rules, after a line break.
func (l *lexer) continuation(i int) (quote int, ok bool) {
	for newline := false; ; {
		switch c := l.at(i); {
		case isSpaceByte(c):
			newline = newline || c == '\n' || c == '\r'
			i++
		case c == '-' && l.at(i+1) == '-':
			i = l.lineEnd(i)
		default:
			return i, newline && c == '\''
		}
	}
}

func (l *lexer) dollarString() tokenKind {
	end := l.pos + 1
	for isWordByte(l.at(end)) {
		end++
	}
	if l.at(end) != '$' {
		return tokEnd
	}
	l.through(end+1, l.sql[l.pos:end+1], "a dollar-quoted string is not closed")
	return tokString
}

func (l *lexer) number() {
	radix := lowerByte(l.at(l.pos + 1))
	if l.sql[l.pos] == '0' && (radix == 'x' || radix == 'o' || radix == 'b') && isHexDigit(l.at(l.pos+2)) {
		l.pos += 2
		l.digits(isHexDigit)
	} else {
		l.decimal()
	}
	// Versions disagree on where such a number ends, so no reading of it is safe.
	if isNameByte(l.at(l.pos)) {
		l.fail("a number runs into a word; put a space between them")
	}
}

func (l *lexer) decimal() {
	l.digits(isDigit)
	if l.at(l.pos) == '.' {
		l.pos++
		l.digits(isDigit)
	}
	if lowerByte(l.at(l.pos)) != 'e' {
		return
	}
	exponent := l.pos + 1
	if c := l.at(exponent); c == '+' || c == '-' {
		exponent++
	}
	if isDigit(l.at(exponent)) {
		l.pos = exponent
		l.digits(isDigit)
	}
}

func (l *lexer) digits(in func(byte) bool) {
	for in(l.at(l.pos)) || l.at(l.pos) == '_' && in(l.at(l.pos+1)) {
		l.pos++
	}
}
