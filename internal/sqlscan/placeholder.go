package sqlscan

import (
	"errors"
	"strconv"
	"strings"
)

// Placeholders returns the placeholders of sql in order of position, without
// parsing it: $n on PostgreSQL, and one of ?, ?n and $n on SQLite.
func Placeholders(d Dialect, sql string) ([]Param, error) {
	var params []Param
	l := newLexer(d, sql)
	for kind, span := l.next(); kind != tokEnd; kind, span = l.next() {
		if kind == tokParam {
			params = l.appendParam(params, span)
		}
	}
	if l.err != nil {
		return nil, l.err
	}
	return params, nil
}

// HasWord reports whether word stands in sql outside strings, quoted names and comments.
func HasWord(d Dialect, sql, word string) bool {
	l := newLexer(d, sql)
	for kind, span := l.next(); kind != tokEnd; kind, span = l.next() {
		if kind == tokWord && sql[span.Start:span.End] == word {
			return true
		}
	}
	return false
}

func (l *lexer) appendParam(params []Param, span Span) []Param {
	text := l.sql[span.Start:span.End]
	if len(params) > 0 {
		// SQLite's drivers do not agree on how a mixture is numbered.
		first := l.sql[params[0].Start:params[0].End]
		if first[0] != text[0] || (first == "?") != (text == "?") {
			l.fail("the SQL mixes kinds of placeholder; write ? for all of them")
		}
	}
	if text == "?" {
		return append(params, Param{span, len(params)})
	}
	n, err := strconv.ParseInt(text[1:], 10, 32)
	if err != nil || n == 0 {
		l.fail("the number of a placeholder is out of range; they count from 1")
	}
	return append(params, Param{span, int(n) - 1})
}

// Condition checks that text cannot reach beyond brackets put around it, and
// returns in order the spans of each ? and each {row} that stand outside
// strings, quoted names and comments.
func Condition(d Dialect, text string) (marks []Span, err error) {
	const row = "{row}"
	var open []byte
	empty := true
	l := newLexer(d, text)
	for kind, span := l.next(); kind != tokEnd; kind, span = l.next() {
		empty = false
		if kind != tokSymbol && kind != tokParam {
			continue
		}
		switch c := text[span.Start]; {
		case c == '$' && kind == tokParam, c == '?' && isDigit(l.at(span.Start+1)):
			l.fail("the condition has a numbered placeholder; write ?")
		case c == '?':
			marks = append(marks, span)
		case strings.HasPrefix(text[span.Start:], row):
			l.pos = span.Start + len(row)
			marks = append(marks, Span{span.Start, l.pos})
		case c == ';':
			l.fail("the condition holds a semicolon; write one expression")
		case c == '(' || c == '[':
			open = append(open, c)
		case c == ')' || c == ']':
			if len(open) == 0 || closerOf(open[len(open)-1]) != c {
				return nil, errors.New(unopenedBracket)
			}
			open = open[:len(open)-1]
		}
	}
	switch {
	case l.err != nil:
		return nil, l.err
	case l.openComment:
		return nil, errors.New("the condition ends inside a comment; close it, or end a -- comment with a line break")
	case len(open) > 0:
		return nil, errors.New(unclosedBracket)
	case empty:
		return nil, errors.New("the condition is empty")
	}
	return marks, nil
}
