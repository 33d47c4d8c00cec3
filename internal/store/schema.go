// Package store defines what rowguard keeps in the application's database, and
// creates, checks and reads it.
package store

import (
	"fmt"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
)

// Format is the newest version of the layout below. A database with a newer one is refused. The formats
// differ only in what a rule can say, so a database starts at firstFormat and stays there until a rule needs more.
const Format, firstFormat = 2, 1

// The shared tables. Times in them are Unix milliseconds, and principals are in
// their text form. An empty actor is the system.
const (
	Meta    = model.Prefix + "meta"
	Members = model.Prefix + "members"
	Rules   = model.Prefix + "rules"
	Audit   = model.Prefix + "audit"
)

func sharedDDL(d dialect.Dialect) []string {
	return []string{
		// rules_revision gets a new random value with each change to the rules. A
		// counter would repeat itself after a rollback.
		"CREATE TABLE IF NOT EXISTS " + Meta + " (id integer PRIMARY KEY CHECK (id = 1), format bigint NOT NULL, rules_revision text NOT NULL)",
		fmt.Sprintf("INSERT INTO %s (id, format, rules_revision) VALUES (1, %d, 'initial') ON CONFLICT DO NOTHING", Meta, firstFormat),
		"CREATE TABLE IF NOT EXISTS " + Members + " (member text NOT NULL, container text NOT NULL, PRIMARY KEY (member, container))",
		"CREATE INDEX IF NOT EXISTS " + Members + "_container ON " + Members + " (container, member)",
		// body is a policy.Rule as JSON, and version counts the edits.
		"CREATE TABLE IF NOT EXISTS " + Rules + " (id " + d.SerialKey() +
			", entity text NOT NULL, name text NOT NULL, body text NOT NULL, version bigint NOT NULL, UNIQUE (entity, name))",
		// row_key is a JSON array of texts, and detail a JSON object.
		"CREATE TABLE IF NOT EXISTS " + Audit + " (id " + d.SerialKey() + ", at bigint NOT NULL, actor text NOT NULL, action text NOT NULL" +
			", entity text NOT NULL, row_key text NOT NULL, principal text NOT NULL, permission text NOT NULL, detail text NOT NULL)",
		"CREATE INDEX IF NOT EXISTS " + Audit + "_at ON " + Audit + " (at)",
		"CREATE INDEX IF NOT EXISTS " + Audit + "_row ON " + Audit + " (entity, row_key, id)",
	}
}

func grantsDDL(db gorm.Dialector, d dialect.Dialect, t *model.Table) []string {
	var columns []string
	for i, k := range t.Key {
		declared := k.Declared
		if t.Stored == nil {
			field := *k.Field
			field.AutoIncrement, field.TagSettings = false, nil
			declared = strings.NewReplacer("smallserial", "smallint", "bigserial", "bigint", "serial", "integer").Replace(db.DataTypeOf(&field))
		}
		columns = append(columns, t.Grants.Columns[i]+" "+declared+" NOT NULL")
	}
	columns = append(columns, "principal text NOT NULL", "permission text NOT NULL",
		"expires_at bigint", "granted_by text NOT NULL", "granted_at bigint NOT NULL")
	return d.GrantsDDL(t.Grants, strings.Join(columns, ", "))
}

// dropOrphans deletes the grants whose row is gone, which must precede tying the rest.
func dropOrphans(d dialect.Dialect, t *model.Table) string {
	grants := d.Quote(t.Grants.Name)
	same := make([]string, len(t.Key))
	for i, column := range t.Grants.Columns {
		same[i] = "r." + t.Grants.KeyColumns[i] + " = " + grants + "." + column
	}
	return fmt.Sprintf("DELETE FROM %s WHERE NOT EXISTS (SELECT 1 FROM %s r WHERE %s)", grants, t.Grants.Table, strings.Join(same, " AND "))
}

// Schema returns the statements that create everything for a catalog. Key
// columns get their stored types where a table has been described, and
// otherwise those that GORM would give them.
func Schema(db gorm.Dialector, c *model.Catalog) []string {
	ddl := sharedDDL(c.Dialect)
	for _, t := range c.Entities {
		if t.InstanceLevel {
			ddl = append(ddl, grantsDDL(db, c.Dialect, t)...)
			ddl = append(ddl, dropOrphans(c.Dialect, t))
			ddl = append(ddl, c.Dialect.CascadeDDL(t.Grants)...)
		}
	}
	return ddl
}
