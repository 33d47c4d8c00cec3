package dialect

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

var (
	onConflictReplace = regexp.MustCompile(`(?i)\bON\s+CONFLICT\s+REPLACE\b`)
	withoutRowID      = regexp.MustCompile(`(?i)\bWITHOUT\s+ROWID\b`)
	collate           = regexp.MustCompile(`(?i)\bCOLLATE\b`)
)

// virtualColumn is how pragma_table_xinfo marks a virtual generated column. A stored one comes next.
const virtualColumn = 2

func (s sqlite) Check(c *conn.Conn) error {
	res, err := c.Query(sqltext.Raw("SELECT sqlite_version()"))
	if err != nil {
		return err
	}
	var major, minor int
	version := res.Rows[0].Text(0)
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil || major == 3 && minor < 41 {
		return fmt.Errorf("%w: SQLite 3.41 or later is needed, and the driver has %s", policy.ErrInvalid, version)
	}
	s.roomyParser.Store(major > 3 || minor >= 46)
	return nil
}

func (s sqlite) Describe(c *conn.Conn, schema, table string) (*Table, error) {
	if schema == "" {
		schema = "main"
	}
	name, in := sqltext.Val(table), sqltext.Val(schema)
	res, err := c.Query(sqltext.F(`SELECT 'table', type, sql, 0, 0 FROM {}.sqlite_master WHERE type IN ('table', 'view') AND name = {} COLLATE NOCASE
UNION ALL SELECT 'column', c.name, c.type, c.pk = 1 OR EXISTS (SELECT 1 FROM pragma_index_list({}, {}) l, pragma_index_info(l.name, {}) i
  WHERE i.seqno = 0 AND i.name = c.name), c.hidden FROM pragma_table_xinfo({}, {}) c
UNION ALL SELECT 'rowid', name, '', 0, 0 FROM pragma_table_info({}, {}) WHERE pk = 1 AND NOT EXISTS (SELECT 1 FROM pragma_index_list({}, {}) WHERE origin = 'pk')
UNION ALL SELECT 'trigger', name, '', 0, 0 FROM {}.sqlite_master WHERE type = 'trigger' AND tbl_name = {} COLLATE NOCASE AND name NOT GLOB 'rowguard_*'
UNION ALL SELECT 'foreign', id, "from", 0, 0 FROM pragma_foreign_key_list({}, {})
UNION ALL SELECT 'place', name, '', cid, 0 FROM pragma_table_xinfo({}, {}) WHERE hidden <> 1`,
		sqltext.Raw(s.Quote(schema)), name, name, in, in, name, in, name, in, name, in, sqltext.Raw(s.Quote(schema)), name, name, in, name, in))
	if err != nil || len(res.Rows) == 0 {
		return nil, err
	}
	// Any schema may be the same file attached again, so none is known to hold another table.
	t := &Table{Visible: true, Inert: true, Columns: map[string]Column{}, Foreign: map[string][]string{}}
	defer t.closeGaps()
	numbered := false
	for _, r := range res.Rows {
		switch name := r.Text(1); r.Text(0) {
		case "table":
			t.View, t.Replaces = name == "view", onConflictReplace.MatchString(r.Text(2))
			numbered = !t.View && !withoutRowID.MatchString(r.Text(2))
			t.Collates = t.View || collate.MatchString(r.Text(2))
			// A rename puts the name in double quotes, where GORM's CREATE uses backticks.
			t.Rebuilt = strings.HasPrefix(r.Text(2), `CREATE TABLE "`)
		case "column":
			// The kind stays the model's: SQLite's declared types say too little.
			t.Columns[sqlscan.Fold(name)] = Column{Declared: r.Text(2), Indexed: r.Flag(3), Generated: r.Int(4) >= virtualColumn}
			if r.Int(4) == virtualColumn && !r.Flag(3) {
				t.Computed = append(t.Computed, sqlscan.Fold(name))
			}
		case "place":
			t.place(name, r.Int(3))
		case "trigger":
			t.Inert = false
		case "rowid":
			t.RowID = name
		case "foreign":
			t.Foreign[name] = append(t.Foreign[name], sqlscan.Fold(r.Text(2)))
		}
	}
	for _, name := range []string{"rowid", "_rowid_", "oid"} {
		if _, taken := t.Columns[name]; numbered && !taken && t.Address == nil {
			t.Address = []BuiltIn{{Name: name}}
		}
	}
	return t, nil
}

// Size charges every row for the search of the table by which SQLite follows an index entry.
func (sqlite) Size(table string) expr {
	return sqltext.F("SELECT n, n / 50, 25 FROM (SELECT count(*) AS n FROM {})", sqltext.Raw(table))
}

// Spread reads the start of the index, since most databases are never analysed.
func (s sqlite) Spread(table, column string) expr {
	name := sqltext.Raw(s.Quote(column))
	return sqltext.F("SELECT CASE WHEN count(DISTINCT v) > 1 THEN count(*) / count(DISTINCT v) END, 0 FROM (SELECT {} AS v FROM {} WHERE {} IS NOT NULL ORDER BY 1 LIMIT 2000)",
		name, sqltext.Raw(table), name)
}

func (sqlite) Estimate(*conn.Conn, expr) (*Estimate, error) { return nil, nil }

// EnforcesTies is false because REPLACE deletes rows without firing triggers.
func (sqlite) EnforcesTies() bool { return false }

// LockSchema needs a statement that takes the write lock, works on an empty
// database, and changes no data.
func (sqlite) LockSchema(c *conn.Conn) error {
	_, err := c.Exec(sqltext.Raw("PRAGMA incremental_vacuum(1)"))
	return err
}

func (sqlite) SerialKey() string { return "integer PRIMARY KEY AUTOINCREMENT" }

func (s sqlite) GrantsDDL(g Grants, columns string) []string {
	keys := commas(g.Columns)
	return []string{
		fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (%s, PRIMARY KEY (%s, principal, permission)) WITHOUT ROWID",
			s.Quote(g.Name), columns, keys),
		fmt.Sprintf("CREATE INDEX IF NOT EXISTS %s ON %s (principal, %s, permission, expires_at)",
			s.Quote(g.Name+"$who"), s.Quote(g.Name), keys),
	}
}

// CascadeDDL uses triggers and not a foreign key. Foreign keys are off unless
// each connection turns them on, and when on they would delete every grant as a
// migration rebuilds the table. The insert trigger covers REPLACE, which deletes
// without firing the delete trigger.
func (s sqlite) CascadeDDL(g Grants) []string {
	pairs := func(row, sep string) string {
		parts := make([]string, len(g.Columns))
		for i, c := range g.Columns {
			parts[i] = fmt.Sprintf("%s = %s.%s", c, row, g.KeyColumns[i])
		}
		return strings.Join(parts, sep)
	}
	grants := s.Quote(g.Name)
	var ddl []string
	for _, t := range []struct{ suffix, event, body string }{
		{"$del", "DELETE", "DELETE FROM " + grants + " WHERE " + pairs("old", " AND ")},
		{"$ins", "INSERT", "DELETE FROM " + grants + " WHERE " + pairs("new", " AND ")},
		{"$key", "UPDATE OF " + commas(g.KeyColumns), "UPDATE OR REPLACE " + grants + " SET " + pairs("new", ", ") + " WHERE " + pairs("old", " AND ")},
	} {
		name := s.Quote(g.Name + t.suffix)
		ddl = append(ddl, "DROP TRIGGER IF EXISTS "+name,
			fmt.Sprintf("CREATE TRIGGER %s AFTER %s ON %s BEGIN %s; END", name, t.event, g.Table, t.body))
	}
	return ddl
}

func (sqlite) Cascades(c *conn.Conn, g Grants) (Tie, error) {
	return readTie(c.Query(sqltext.F("SELECT tbl_name = {} COLLATE NOCASE FROM sqlite_master "+
		"WHERE type = 'trigger' AND name IN ({}) GROUP BY tbl_name HAVING count(*) = 3",
		sqltext.Val(g.TableName), sqltext.List(sqltext.Vals([]string{g.Name + "$del", g.Name + "$ins", g.Name + "$key"})...))))
}
