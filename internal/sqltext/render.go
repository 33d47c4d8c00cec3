package sqltext

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// The most parameters that PostgreSQL and SQLite take in one statement.
const (
	maxNumbered   = 65535
	maxPositional = 32766
)

// Style is how a database wants a statement to be written.
type Style int

// The styles.
const (
	// Positional has ? as the placeholder.
	Positional Style = iota
	// Flat is Positional, with the subqueries moved to a WITH clause that are too deep for the parser of an older SQLite.
	Flat
	// Numbered has $1, $2, ... as placeholders.
	Numbered
)

// Render returns the statement and its arguments.
func (e Expr) Render(style Style) (string, []any, error) {
	numbered := style == Numbered
	if e.err != nil {
		return "", nil, e.err
	}
	if strings.Count(e.text, hole) != len(e.args) {
		return "", nil, errors.New("rowguard: a name in the statement contains NUL")
	}
	if style == Flat {
		e = e.flatten()
	}
	var (
		out    strings.Builder
		params = parameters{values: make([]any, 0, len(e.args))}
		digits [20]byte
	)
	out.Grow(len(e.text) + 3*len(e.args))
	rest := e.text
	for _, a := range e.args {
		var before string
		before, rest, _ = strings.Cut(rest, hole)
		out.WriteString(before)
		if numbered {
			out.WriteByte('$')
			out.Write(strconv.AppendInt(digits[:0], int64(params.number(a)), 10))
		} else {
			out.WriteByte('?')
			params.add(a.value)
		}
	}
	out.WriteString(rest)
	limit := maxPositional
	if numbered {
		limit = maxNumbered
	}
	if len(params.values) > limit {
		return "", nil, fmt.Errorf("%w: the statement with its permission filter needs %d parameters; the limit is %d. "+
			"Send fewer rows or keys at once, or simplify the entity's rules", policy.ErrInvalid, len(params.values), limit)
	}
	return out.String(), params.values, nil
}

// parameters gives each distinct argument one number.
type parameters struct {
	values []any
	given  []int
	shared []sharedParameter
}

type sharedParameter struct {
	value  *Shared
	number int
}

func (p *parameters) add(v any) int {
	if s, ok := v.(*Shared); ok {
		v = s.Value
	}
	p.values = append(p.values, v)
	return len(p.values)
}

func (p *parameters) number(a arg) int {
	if a.given > 0 {
		if len(p.given) <= a.given {
			p.given = append(p.given, make([]int, max(a.given+1-len(p.given), 8))...)
		}
		if p.given[a.given] == 0 {
			p.given[a.given] = p.add(a.value)
		}
		return p.given[a.given]
	}
	s, ok := a.value.(*Shared)
	if !ok {
		return p.add(a.value)
	}
	for _, known := range p.shared { // a statement has two or three for each subject
		if known.value == s {
			return known.number
		}
	}
	n := p.add(s)
	p.shared = append(p.shared, sharedParameter{s, n})
	return n
}
