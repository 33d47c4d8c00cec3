// Package sqltext composes SQL from pieces that carry their own arguments, so
// that values never become text and placeholders are numbered only at the end.
package sqltext

import (
	"slices"
	"strconv"
	"strings"
)

// hole marks an argument's place. Neither database accepts NUL in a statement,
// so it cannot collide with real text.
const hole = "\x00"

// Expr is a piece of SQL with its arguments. An Expr made by [Fail] taints all
// that is built from it, so a failure can never be negated into an allow.
type Expr struct {
	text string
	args []arg
	err  error
}

type arg struct {
	value any
	// given is one more than the index of an argument of the caller's own statement, or zero.
	given int
}

// Shared is a value that is sent once however often a statement uses it.
type Shared struct{ Value any }

// Raw is trusted SQL text.
func Raw(text string) Expr { return Expr{text: text} }

// Int is an integer literal.
func Int(n int) Expr { return Raw(strconv.Itoa(n)) }

// Val is a placeholder for v, which may be a [*Shared].
func Val(v any) Expr { return Expr{text: hole, args: []arg{{value: v}}} }

// Fail is an expression that cannot be rendered.
func Fail(err error) Expr { return Expr{text: "NULL", err: err} }

// Err returns the failure that e was built from, if any.
func (e Expr) Err() error { return e.err }

// Empty reports whether e has no text.
func (e Expr) Empty() bool { return e.text == "" }

// F replaces each {} in format, which must be a constant, by the next part.
func F(format string, parts ...Expr) Expr {
	var b Builder
	b.Reserve(len(format), 0, parts...)
	for _, part := range parts {
		before, after, found := strings.Cut(format, "{}")
		if !found {
			panic("sqltext: more parts than places in " + format)
		}
		b.Text(before)
		b.Add(part)
		format = after
	}
	b.Text(format)
	return b.Expr()
}

// Join puts sep between parts.
func Join(sep string, parts ...Expr) Expr {
	if len(parts) == 1 {
		return parts[0]
	}
	var b Builder
	b.Reserve(len(sep)*len(parts), 0, parts...)
	for i, part := range parts {
		if i > 0 {
			b.Text(sep)
		}
		b.Add(part)
	}
	return b.Expr()
}

// List separates parts with commas.
func List(parts ...Expr) Expr { return Join(", ", parts...) }

// Tuple is one part as it is, or several as a row value.
func Tuple(parts ...Expr) Expr {
	if len(parts) == 1 {
		return parts[0]
	}
	return F("({})", List(parts...))
}

// Vals is a placeholder for each value.
func Vals[T any](values []T) []Expr {
	out := make([]Expr, len(values))
	for i, v := range values {
		out[i] = Val(v)
	}
	return out
}

// Strings converts values for a dialect's lists of text.
func Strings[T ~string](values []T) []string {
	out := make([]string, len(values))
	for i, v := range values {
		out[i] = string(v)
	}
	return out
}

// Builder concatenates pieces. Its zero value is ready.
type Builder struct {
	text strings.Builder
	args []arg
	err  error
}

// Reserve makes room for size bytes of text, so many arguments, and parts.
func (b *Builder) Reserve(size, args int, parts ...Expr) {
	for _, part := range parts {
		size += len(part.text)
		args += len(part.args)
	}
	b.text.Grow(size)
	b.args = slices.Grow(b.args, args)
}

// Text appends trusted SQL text.
func (b *Builder) Text(s string) { b.text.WriteString(s) }

// Given appends a placeholder for argument i of the caller's statement. All its uses
// stay one parameter, because PostgreSQL infers a parameter's type from any of them.
func (b *Builder) Given(i int, v any) {
	b.text.WriteString(hole)
	b.args = append(b.args, arg{v, i + 1})
}

// Add appends e.
func (b *Builder) Add(e Expr) {
	b.text.WriteString(e.text)
	b.args = append(b.args, e.args...)
	if b.err == nil {
		b.err = e.err
	}
}

// Expr returns what has been appended.
func (b *Builder) Expr() Expr { return Expr{b.text.String(), b.args, b.err} }
