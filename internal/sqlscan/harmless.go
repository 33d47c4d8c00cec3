package sqlscan

import (
	"database/sql/driver"
	"regexp"
	"slices"
	"strings"
)

// This file lists what is known not to fail, whatever values a row has. Leaving
// something out makes a statement slower. Listing something wrongly lets a hidden
// row make it fail. Comparisons, AND, OR, NOT, IN, BETWEEN and CASE are harmless too.

// effectOf tells what a binary operator other than a comparison can do.
func (e *examiner) effectOf(op string, left, right operand) effect {
	if e.dialect == SQLite {
		if strings.HasPrefix(op, "->") { // text may not be JSON
			return fallible
		}
		return harmless // its arithmetic gives NULL or a float where PostgreSQL's fails
	}
	switch op {
	case "@>", "<@", "&&", "?", "?|", "?&", "^@":
		return harmless
	case "||": // arrays may not fit together
		if left.text || right.text || left.pieces != nil && right.pieces != nil {
			return harmless
		}
	case "->", "->>", "#>", "#>>": // a json value, unlike a jsonb one, is parsed again
		return e.provided(left.reads, Proviso{kind: isJSONB, column: left.column})
	case "%": // similarity, in pg_trgm
		return e.provided(left.reads, Proviso{kind: isText, column: left.column})
	case "@@", "@?":
		if right.pieces != nil {
			return e.provided(left.reads, Proviso{kind: noVariable, pieces: right.pieces})
		}
		if op == "@@" && (!right.reads || !left.reads && left.pieces == nil) {
			return harmless // a text search, one side of which a function makes from constants
		}
	case "~", "~*", "!~", "!~*":
		return e.provided(left.reads, Proviso{kind: plainRegexp, pieces: right.pieces})
	}
	return fallible
}

// effectOfCall tells what one of the database's own functions can do with so many arguments.
func effectOfCall(d Dialect, name string, arguments int) effect {
	switch name {
	case "coalesce", "ifnull", "iif":
		return lazy
	case "nullif", "lower", "upper", "trim", "ltrim", "rtrim", "concat", "concat_ws", "octet_length", "random",
		"count", "min", "max", "sum", "avg":
		return harmless
	case "length":
		if arguments == 1 {
			return harmless
		}
	case "now", "greatest", "least", "row", "btrim", "char_length", "starts_with", "strpos", "left", "right", "md5",
		"to_tsvector", "setweight", "unaccent", "similarity", "cardinality", "array_length",
		"jsonb_typeof", "jsonb_exists", "jsonb_exists_any", "jsonb_exists_all", "jsonb_extract_path", "jsonb_extract_path_text":
		if d == Postgres {
			return harmless
		}
	case "instr", "substr", "substring", "typeof", "round", "hex", "likely", "unlikely", "json_valid",
		"date", "time", "datetime", "julianday", "strftime", "unixepoch":
		if d == SQLite {
			return harmless
		}
	}
	return fallible
}

// steady reports whether a function is known to have no effect, and to give the same answer twice.
func steady(d Dialect, name string) bool {
	switch name {
	case "random":
		return false
	case "cast", "exists", "values", "unnest", "extract", "abs", "ceil", "floor", "round", "mod", "date", "timezone", "age", "substr", "substring",
		"position", "replace", "split_part", "string_to_array", "array_to_string", "plainto_tsquery", "phraseto_tsquery",
		"websearch_to_tsquery", "to_tsquery", "to_char", "to_date", "to_timestamp", "to_number", "to_json", "to_jsonb",
		"date_trunc", "date_part", "make_interval", "json", "current_setting":
		return true
	}
	return effectOfCall(d, name, 1) != fallible || hasAnyPrefix(name, "json_", "jsonb_", "regexp_")
}

// Proviso is what an operation needs of an argument or of a column's type in order to be harmless.
type Proviso struct {
	kind provisoKind
	// pieces are the constants whose concatenation it is about, or else column is the column.
	pieces, escape []Span
	column         *ColumnRef
}

type provisoKind int

const (
	likePattern provisoKind = iota
	plainRegexp
	noVariable
	isJSONB
	isText
)

// longestPattern is well below the length at which SQLite refuses a pattern, or PostgreSQL runs out of stack.
const longestPattern = 4000

var (
	// plainPattern is the regular expressions that mean the same to PostgreSQL and to Go: no groups, counts or unusual escapes.
	plainPattern = regexp.MustCompile(`^(?:[$^|]|(?:[^\\$^|*+?()\[\]{}]|\\[dws[:punct:]]|\[\^?(?:[[:alnum:]]-[[:alnum:]]|[[:alnum:] _.,])+\])[*+?]?)*$`)
	pathVariable = regexp.MustCompile(`\$[\pL\pN_"]`)
)

// Holds reports whether a proviso holds for these arguments. typeOf gives a
// column's type, "text" for any type of text, or "" if it is not known.
func (s *Statement) Holds(p Proviso, args []any, typeOf func(ColumnRef) string) bool {
	switch p.kind {
	case isJSONB:
		return typeOf(*p.column) == "jsonb"
	case isText:
		return typeOf(*p.column) == "text"
	case likePattern, plainRegexp, noVariable:
	}
	text, known := s.textOf(p.pieces, args)
	if !known || len(text) > longestPattern {
		return false
	}
	switch p.kind {
	case plainRegexp:
		_, err := regexp.Compile(text)
		return err == nil && plainPattern.MatchString(text)
	case noVariable:
		return !pathVariable.MatchString(text)
	default:
	}
	escape := `\`
	if p.escape != nil {
		if escape, known = s.textOf(p.escape, args); !known || len(escape) != 1 || isWordByte(escape[0]) {
			return false
		}
	}
	// PostgreSQL fails on a pattern that ends in its escape, but only for a text that matches up to there.
	return (len(text)-len(strings.TrimRight(text, escape)))%2 == 0
}

// textOf concatenates string literals and text arguments.
func (s *Statement) textOf(pieces []Span, args []any) (text string, known bool) {
	var b strings.Builder
	for _, piece := range pieces {
		i, bound := slices.BinarySearchFunc(s.Params, piece.Start, func(p Param, start int) int { return p.Start - start })
		if literal := s.SQL[piece.Start:piece.End]; !bound {
			if literal[0] != '\'' || strings.ContainsAny(literal, "\r\n") { // it may go on after a line break
				return "", false
			}
			b.WriteString(unquote(literal))
			continue
		}
		if s.Params[i].Arg >= len(args) {
			return "", false
		}
		v, err := driver.DefaultParameterConverter.ConvertValue(args[s.Params[i].Arg])
		value, isText := v.(string)
		if err != nil || !isText && v != nil {
			return "", false
		}
		b.WriteString(value)
	}
	return b.String(), true
}
