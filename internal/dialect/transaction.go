package dialect

import (
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// InTransaction sets a savepoint, which PostgreSQL refuses outside a transaction.
func (postgres) InTransaction(c *conn.Conn) (bool, error) {
	const noActiveTransaction = "25P01"
	_, err := c.Quiet().Exec(sqltext.Raw("SAVEPOINT rowguard_probe"))
	if sqlState(err) == noActiveTransaction {
		return false, nil
	}
	if err == nil {
		_, err = c.Quiet().Exec(sqltext.Raw("RELEASE SAVEPOINT rowguard_probe"))
	}
	return err == nil, err
}

// InTransaction begins one, which SQLite refuses inside another. A savepoint would
// not tell, since it begins a transaction where there is none.
func (sqlite) InTransaction(c *conn.Conn) (bool, error) {
	_, err := c.Quiet().Exec(sqltext.Raw("BEGIN; ROLLBACK"))
	switch {
	case err == nil:
		_, _ = c.Quiet().Exec(sqltext.Raw("ROLLBACK")) // for a driver that ran only the first statement
		return false, nil
	case strings.Contains(err.Error(), "within a transaction"):
		return true, nil
	}
	return false, err
}
