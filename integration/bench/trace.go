package main

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// printSQL, under -v, runs each entry again, untimed, and logs the statements that reach PostgreSQL.
func (b *bench) printSQL(s *site, entries ...*entry) error {
	if !b.verbose || s.sqlite {
		return nil
	}
	defer func() { s.sent.listen = nil }()
	var text strings.Builder
	s.sent.listen = func(data pgx.TraceQueryStartData) { text.WriteString(withArguments(data)) }
	for _, e := range entries {
		for range 2 { // The first run may renew a cache, so only the second is shown.
			if e.before != nil {
				if err := e.before(); err != nil {
					return err
				}
			}
			text.Reset()
			// A statement that ran out of time will do so again, and is still worth seeing.
			if _, err := e.run(); err != nil && !e.timedOut {
				return fmt.Errorf("show the SQL of %s: %w", e.name, err)
			}
		}
		_, _ = fmt.Fprintf(b.log, "-- %s\n%s\n", e.name, &text)
	}
	return nil
}

// withArguments is a statement, followed by a comment line for each of its arguments.
func withArguments(data pgx.TraceQueryStartData) string {
	text, n := data.SQL+";\n", 0
	for _, arg := range data.Args {
		if _, option := arg.(pgx.QueryResultFormatsByOID); !option { // The driver passes this option among the arguments.
			n++
			text += fmt.Sprintf("-- $%d = %v\n", n, arg)
		}
	}
	return text
}
