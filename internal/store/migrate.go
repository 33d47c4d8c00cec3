package store

import (
	"fmt"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const runMigrate = "call guard.Migrate after the application's own migrations"

// Migrate creates what is missing for an inspected catalog, in one transaction.
// When nothing is missing it takes no lock on the application's tables.
func Migrate(db *conn.Conn, c *model.Catalog) error {
	d := c.Dialect
	return db.Atomic(func() error {
		if err := d.LockSchema(db); err != nil {
			return err
		}
		installed, err := readFormat(db, d)
		if err == nil && !installed {
			err = run(db, sharedDDL(d))
		}
		for _, t := range c.Entities {
			if err == nil && t.InstanceLevel {
				err = migrateGrants(db, d, t)
			}
		}
		return err
	})
}

func migrateGrants(db *conn.Conn, d dialect.Dialect, t *model.Table) error {
	grants, err := d.Describe(db, "", t.Grants.Name)
	if err != nil {
		return err
	}
	if grants == nil {
		err = run(db, grantsDDL(db.Config.Dialector, d, t))
	} else {
		err = fitsKey(t, grants)
	}
	if err != nil {
		return err
	}
	tie, err := d.Cascades(db, t.Grants)
	if err != nil || tie == dialect.Tied {
		return err
	}
	return retie(db, d, t, tie == dialect.Untied && d.RebuildsTables())
}

// retie ties grants to a table that they were not tied to. Those without a row
// go. Unless the table is known to hold the same rows as before, any others
// could be a stranger's rights on a reused key, and could as well be rights that
// must not be lost; so the choice is left to the operator.
func retie(db *conn.Conn, d dialect.Dialect, t *model.Table, sameRows bool) error {
	grants, row := GrantTable(d, t), sqltext.Raw("rg_0")
	if _, err := db.Exec(sqltext.F("DELETE FROM {} WHERE NOT EXISTS (SELECT 1 FROM {} WHERE {})", grants, t.As(row), compile.SameKey(t, row, grants))); err != nil {
		return err
	}
	ddl := d.CascadeDDL(t.Grants)
	if !sameRows {
		left, err := db.Any(grants, sqltext.True())
		if err != nil {
			return err
		}
		if left {
			return t.Mistake("its table was replaced, and has keys that earlier grants name. If these are other rows, run DELETE FROM %s; "+
				"if they are the same rows, run the statements of guard.SchemaSQL. Then call guard.Migrate again", d.Quote(t.Grants.Name))
		}
	}
	if err := run(db, ddl); err != nil {
		return fmt.Errorf("rowguard: %s: tying grants to (%s), which must be the table's primary key or unique: %w", t.Label, t.Key, err)
	}
	return nil
}

// Appeared puts the grants of t right after a statement has made its table
// exist. A table that was created inherits none. One that a SQLite driver has
// rebuilt and renamed into place keeps them.
func Appeared(db *conn.Conn, d dialect.Dialect, t *model.Table, created bool) error {
	grants, err := d.Describe(db, "", t.Grants.Name)
	if err != nil || grants == nil {
		return err
	}
	tie, err := d.Cascades(db, t.Grants)
	if err != nil || tie != dialect.Untied || !created && !d.RebuildsTables() {
		return err
	}
	if !created {
		return db.Atomic(func() error { return retie(db, d, t, true) })
	}
	// The key may have another type now, so the old table cannot be kept.
	return db.Atomic(func() error {
		if _, err := db.Exec(sqltext.F("DROP TABLE {}", GrantTable(d, t))); err != nil {
			return err
		}
		return migrateGrants(db, d, t)
	})
}

// Verify checks that the database has what Migrate makes for an inspected catalog.
func Verify(db *conn.Conn, c *model.Catalog) error {
	installed, err := readFormat(db, c.Dialect)
	if err != nil {
		return err
	}
	for _, t := range c.Entities {
		if !installed {
			return t.Mistake("rowguard's tables do not exist; %s", runMigrate)
		}
		if !t.InstanceLevel {
			continue
		}
		tie, err := c.Dialect.Cascades(db, t.Grants)
		if err != nil {
			return err
		}
		if tie != dialect.Tied {
			return t.Mistake("its grant table is missing, or no longer tied to its rows; %s", runMigrate)
		}
	}
	return nil
}

func fitsKey(t *model.Table, grants *dialect.Table) error {
	_, longer := grants.Columns[dialect.KeyColumn(len(t.Key))]
	for i, k := range t.Key {
		column, ok := grants.Columns[t.Grants.Columns[i]]
		if !ok || longer || column.Type.Name != "" && column.Type.Kind != k.Type.Kind {
			return t.Mistake("its primary key has changed since %s was made; migrate that table's key columns too, or drop it to start without grants", t.Grants.Name)
		}
	}
	return nil
}

func readFormat(db *conn.Conn, d dialect.Dialect) (installed bool, err error) {
	meta, err := d.Describe(db, "", Meta)
	if err != nil || meta == nil {
		return false, err
	}
	res, err := db.Query(sqltext.Raw("SELECT format FROM " + Meta))
	if err != nil || len(res.Rows) == 0 {
		return false, err
	}
	return true, checkFormat(res.Rows[0].Int(0))
}

func checkFormat(format int64) error {
	if format != Format {
		return fmt.Errorf("%w: the database has storage format %d and this release knows format %d; upgrade rowguard", policy.ErrInvalid, format, Format)
	}
	return nil
}

func run(db *conn.Conn, statements []string) error {
	for _, s := range statements {
		if _, err := db.Unprepared().Exec(sqltext.Raw(s)); err != nil {
			return err
		}
	}
	return nil
}
