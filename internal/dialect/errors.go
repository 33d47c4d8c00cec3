package dialect

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

func sqlState(err error) string {
	var coded interface{ SQLState() string }
	if errors.As(err, &coded) {
		return coded.SQLState()
	}
	return ""
}

// ForeignKeyViolation looks for the name as a whole word. It can be the start of
// another constraint's, and the quotes around it depend on the server's language.
func (postgres) ForeignKeyViolation(err error, constraints []string) (violated, named bool) {
	named = sqlState(err) == "23503" && slices.ContainsFunc(constraints, func(name string) bool {
		found, _ := regexp.MatchString(`[^\pL\pN_]`+regexp.QuoteMeta(name)+`([^\pL\pN_]|$)`, err.Error()) // a quoted name always compiles
		return found
	})
	return named, named
}

// ForeignKeyViolation goes by the text. Drivers share no error type, but all pass on SQLite's own messages.
func (sqlite) ForeignKeyViolation(err error, constraints []string) (violated, named bool) {
	return len(constraints) > 0 && strings.Contains(err.Error(), "FOREIGN KEY constraint failed"), false
}
