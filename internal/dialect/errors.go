package dialect

import (
	"errors"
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

func (postgres) IsDataError(err error) bool {
	state := sqlState(err)
	return strings.HasPrefix(state, "22") || state == "21000"
}

func (postgres) ForeignKeyViolation(err error, constraints []string) bool {
	return sqlState(err) == "23503" && slices.ContainsFunc(constraints, func(name string) bool {
		return strings.Contains(err.Error(), name)
	})
}

// Drivers share no error type, but all pass on SQLite's own messages.
func (sqlite) IsDataError(err error) bool {
	msg := err.Error()
	return strings.Contains(msg, "JSON") || strings.Contains(msg, "integer overflow") || strings.Contains(msg, "too big")
}

func (sqlite) ForeignKeyViolation(err error, constraints []string) bool {
	return len(constraints) > 0 && strings.Contains(err.Error(), "FOREIGN KEY constraint failed")
}
