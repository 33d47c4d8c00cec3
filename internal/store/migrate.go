package store

import (
	"fmt"
	"slices"
	"strings"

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
		err := migrateShared(db, d)
		for _, t := range c.Entities {
			if err == nil && t.InstanceLevel {
				err = migrateGrants(db, d, t)
			}
		}
		return err
	})
}

// migrateShared runs no DDL when all is there, since even CREATE INDEX IF NOT EXISTS blocks writers.
func migrateShared(db *conn.Conn, d dialect.Dialect) error {
	complete, err := readFormat(db, d)
	if err != nil {
		return err
	}
	for _, name := range []string{Members, Rules, Audit} {
		table, err := d.Describe(db, "", name)
		if err != nil {
			return err
		}
		complete = complete && table != nil
	}
	if complete {
		return nil
	}
	return run(db, sharedDDL(d))
}

func migrateGrants(db *conn.Conn, d dialect.Dialect, t *model.Table) error {
	grants, err := d.Describe(db, "", t.Grants.Name)
	if err != nil {
		return err
	}
	if grants == nil {
		err = run(db, grantsDDL(db.Config.Dialector, d, t))
	} else {
		err = fitKey(db, d, t, grants)
	}
	if err != nil {
		return err
	}
	tie, err := d.Cascades(db, t.Grants)
	if err != nil || tie == dialect.Tied {
		return err
	}
	return retie(db, d, t, tie == dialect.Untied && t.Stored.Rebuilt)
}

// retie ties grants to a table that they were not tied to. Those without a row
// go. Unless the table is known to hold the same rows as before, any others
// could be a stranger's rights on a reused key, and could as well be rights that
// must not be lost; so the choice is left to the operator.
func retie(db *conn.Conn, d dialect.Dialect, t *model.Table, sameRows bool) error {
	if err := run(db, []string{dropOrphans(d, t)}); err != nil {
		return err
	}
	if !sameRows {
		left, err := db.Any(GrantTable(d, t), sqltext.True())
		if err != nil {
			return err
		}
		if left {
			return t.Mistake("its table was replaced, and has keys that earlier grants name. If these are other rows, run DELETE FROM %s; "+
				"if they are the same rows, run the statements of guard.SchemaSQL. Then call guard.Migrate again", d.Quote(t.Grants.Name))
		}
	}
	if err := run(db, d.CascadeDDL(t.Grants)); err != nil {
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
	if err != nil || tie != dialect.Untied || !created && !t.Stored.Rebuilt {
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

// Reties reports whether statement is one of those that tie an entity's grants to
// its rows, and they are tied already. Some SQLite drivers send these after a
// rebuild, to put back the triggers that [Appeared] has just made.
func Reties(db *conn.Conn, c *model.Catalog, statement string) (bool, error) {
	for _, t := range c.Entities {
		if t.InstanceLevel && strings.HasPrefix(statement, "CREATE") && slices.Contains(c.Dialect.CascadeDDL(t.Grants), statement) {
			tie, err := c.Dialect.Cascades(db, t.Grants)
			return tie == dialect.Tied, err
		}
	}
	return false, nil
}

// Verify checks that the database has what Migrate makes for an inspected catalog.
func Verify(db *conn.Conn, c *model.Catalog) error {
	err := VerifyShared(db, c)
	for _, t := range c.Entities {
		if err == nil {
			err = VerifyGrants(db, c.Dialect, t)
		}
	}
	return err
}

// VerifyShared is the part of [Verify] that all entities depend on.
func VerifyShared(db *conn.Conn, c *model.Catalog) error {
	installed, err := readFormat(db, c.Dialect)
	if err == nil && !installed && len(c.Entities) > 0 {
		return c.Entities[0].Mistake("rowguard's tables do not exist; %s", runMigrate)
	}
	return err
}

// VerifyGrants is the part of [Verify] for one entity.
func VerifyGrants(db *conn.Conn, d dialect.Dialect, t *model.Table) error {
	if !t.InstanceLevel {
		return nil
	}
	tie, err := d.Cascades(db, t.Grants)
	if err == nil && tie != dialect.Tied {
		return t.Mistake("its grant table is missing, or no longer tied to its rows; %s", runMigrate)
	}
	return err
}

// fitKey follows a key that has changed its width, as from integer to bigint, and refuses any other change.
func fitKey(db *conn.Conn, d dialect.Dialect, t *model.Table, grants *dialect.Table) error {
	var changes []string
	_, longer := grants.Columns[dialect.KeyColumn(len(t.Key))]
	for i, k := range t.Key {
		column, ok := grants.Columns[t.Grants.Columns[i]]
		if !ok || longer || column.Type.Name != "" && column.Type.Kind != k.Type.Kind {
			return t.Mistake("its primary key has changed since %s was made; migrate that table's key columns too, or drop it to start without grants", t.Grants.Name)
		}
		if column.Type.Name != "" && column.Declared != k.Declared { // a type without a name has no width
			changes = append(changes, "ALTER COLUMN "+t.Grants.Columns[i]+" TYPE "+k.Declared)
		}
	}
	if len(changes) == 0 {
		return nil
	}
	return run(db, []string{"ALTER TABLE " + d.Quote(t.Grants.Name) + " " + strings.Join(changes, ", ")})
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
	return true, KnownFormat(res.Rows[0].Int(0))
}

// CheckFormat fails if another release has changed the format since [Verify].
func CheckFormat(db *conn.Conn) error {
	res, err := db.Query(sqltext.Raw("SELECT max(format) FROM " + Meta))
	if err != nil {
		return err
	}
	return KnownFormat(res.Rows[0].Int(0))
}

// KnownFormat fails for a format that this release cannot read. Zero stands for one that is not recorded.
func KnownFormat(format int64) error {
	switch {
	case format == 0:
		return fmt.Errorf("%w: %s records no storage format; %s", policy.ErrInvalid, Meta, runMigrate)
	case format < firstFormat || format > Format:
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
