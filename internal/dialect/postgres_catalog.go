package dialect

import (
	"encoding/json"
	"fmt"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

func (postgres) Check(c *conn.Conn) error {
	res, err := c.Query(sqltext.Raw("SELECT current_setting('server_version_num')::bigint, current_setting('standard_conforming_strings')"))
	switch {
	case err != nil:
		return err
	case res.Rows[0].Int(0) < 120000:
		return fmt.Errorf("%w: PostgreSQL 12 or later is needed", policy.ErrInvalid)
	case res.Rows[0].Text(1) != "on":
		return fmt.Errorf("%w: set standard_conforming_strings to on; without it, where a string ends cannot be told", policy.ErrInvalid)
	}
	return nil
}

// describeQuery gives rows of (what, name, three texts, two flags).
const describeQuery = `WITH RECURSIVE t AS (SELECT c.* FROM pg_class c WHERE c.oid = to_regclass({})),
below(oid) AS (SELECT oid FROM t UNION SELECT i.inhrelid FROM pg_inherits i JOIN below b ON i.inhparent = b.oid),
above(oid) AS (SELECT oid FROM below UNION SELECT i.inhparent FROM pg_inherits i JOIN above a ON i.inhrelid = a.oid)
SELECT 'table', n.nspname::text, t.relkind::text, '', '', pg_table_is_visible(t.oid)::int::bigint,
  (to_regclass(quote_ident(t.relname)) IS NOT NULL)::int::bigint
FROM t JOIN pg_namespace n ON n.oid = t.relnamespace
UNION ALL
SELECT 'column', a.attname::text, format_type(b.oid, -1), b.typcategory::text, format_type(a.atttypid, a.atttypmod),
  (EXISTS (SELECT 1 FROM pg_index x WHERE x.indrelid = t.oid AND x.indisvalid AND x.indkey[0] = a.attnum))::int, (a.attgenerated <> '')::int
FROM t JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
  JOIN pg_type y ON y.oid = a.atttypid JOIN pg_type b ON b.oid = coalesce(nullif(y.typbasetype, 0), y.oid)
UNION ALL
SELECT 'constraint', k.conname::text, a.attname::text, k.contype::text, '', 0, 0
FROM t JOIN pg_constraint k ON k.conrelid = t.oid AND k.contype IN ('p', 'u', 'f')
  JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum = ANY(k.conkey)
UNION ALL
SELECT 'place', a.attname::text, '', '', '', a.attnum, 0 FROM t JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
UNION ALL
SELECT 'always', a.attname::text, n.nspname::text, c.relname::text, b.attname::text, 0, 0
FROM t JOIN pg_constraint k ON k.conrelid = t.oid AND k.contype = 'f' AND k.convalidated AND NOT k.condeferrable AND cardinality(k.conkey) = 1 AND k.conparentid = 0
  JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum = k.conkey[1] JOIN pg_attribute b ON b.attrelid = k.confrelid AND b.attnum = k.confkey[1]
  JOIN pg_class c ON c.oid = k.confrelid JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE t.relkind = 'p' OR NOT t.relhassubclass
UNION ALL
SELECT 'computed', a.attname::text, '', '', '', 0, 0 FROM t JOIN pg_attribute a ON a.attrelid = t.oid AND a.attgenerated = 'v' AND NOT a.attisdropped
UNION ALL
SELECT 'trigger', g.tgname::text, '', '', '', 0, 0 FROM pg_trigger g WHERE NOT g.tgisinternal AND g.tgrelid IN (SELECT oid FROM below)
UNION ALL
SELECT 'relative', c.relname::text, n.nspname::text, '', '', 0, 0
FROM t, pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid <> t.oid AND c.oid IN (SELECT oid FROM above)`

func (p postgres) Describe(c *conn.Conn, schema, table string) (*Table, error) {
	res, err := c.Query(sqltext.F(describeQuery, sqltext.Val(QuoteTable(p, schema, table))))
	if err != nil || len(res.Rows) == 0 {
		return nil, err
	}
	t := &Table{Inert: true, Columns: map[string]Column{}, Unique: map[string][]string{}, Foreign: map[string][]string{}, Always: map[string]Referenced{}}
	defer t.closeGaps()
	partitioned := false
	for _, r := range res.Rows {
		switch name := r.Text(1); r.Text(0) {
		case "table":
			t.Schema, t.View = sqlscan.Fold(name), r.Text(2) != "r" && r.Text(2) != "p"
			t.Visible, t.Shadowed = r.Flag(5), !r.Flag(5) && r.Flag(6)
			partitioned = r.Text(2) == "p"
		case "column":
			t.Columns[sqlscan.Fold(name)] = Column{postgresType(r.Text(2), r.Text(3)), r.Text(4), r.Flag(5), r.Flag(6)}
		case "constraint":
			if column := sqlscan.Fold(r.Text(2)); r.Text(3) == "f" {
				t.Foreign[name] = append(t.Foreign[name], column)
			} else {
				t.Unique[sqlscan.Fold(name)] = append(t.Unique[sqlscan.Fold(name)], column)
			}
		case "place":
			t.place(name, r.Int(5))
		case "always":
			t.Always[sqlscan.Fold(name)] = Referenced{sqlscan.Name{Schema: sqlscan.Fold(r.Text(2)), Table: sqlscan.Fold(r.Text(3))}, sqlscan.Fold(r.Text(4))}
		case "computed":
			t.Computed = append(t.Computed, sqlscan.Fold(name))
		case "trigger":
			t.Inert = false
		case "relative":
			t.Relatives = append(t.Relatives, sqlscan.Name{Schema: sqlscan.Fold(r.Text(2)), Table: sqlscan.Fold(name)})
		}
	}
	switch place := (BuiltIn{"ctid", "tid"}); {
	case t.View:
	case partitioned || len(t.Relatives) > 0:
		t.Address = []BuiltIn{place, {"tableoid", "oid"}}
	default:
		t.Address = []BuiltIn{place}
	}
	return t, nil
}

func postgresType(name, category string) Type {
	t := Type{Name: name}
	switch name {
	case "smallint", "integer", "bigint":
		t.Kind = Int
	case "numeric", "real", "double precision":
		t.Kind = Float
	case "boolean":
		t.Kind = Bool
	case "uuid":
		t.Kind = UUID
	case "bytea":
		t.Kind = Bytes
	case "date", "timestamp with time zone", "timestamp without time zone":
		t.Kind = Time
	default:
		t.Kind, t.Foreign = Text, category != "S"
	}
	return t
}

// Size adds up partitions. Like the planner, it goes by the size on disk, so it holds
// for a table that has grown since it was analysed, or never was.
func (postgres) Size(table string) expr {
	name := sqltext.Val(&sqltext.Shared{Value: table})
	return sqltext.F(`SELECT coalesce(sum(pages * CASE WHEN reltuples > 0 AND relpages > 0 THEN reltuples / relpages ELSE 80 END), 0)::bigint, `+
		`coalesce(sum(pages), 0)::bigint, 0 FROM (SELECT reltuples, relpages, pg_relation_size(oid) / 8192 AS pages FROM pg_class `+
		`WHERE oid = ANY(ARRAY(SELECT to_regclass({}) UNION SELECT relid FROM pg_partition_tree(to_regclass({}))))) t`, name, name)
}

func (postgres) Spread(table, column string) expr {
	return sqltext.F(`SELECT ceil(max((1 - s.null_frac) * CASE WHEN s.n_distinct < 0 THEN -1 ELSE c.reltuples END / nullif(s.n_distinct, 0)))::bigint, `+
		`coalesce(100 * (1 - max(s.correlation ^ 2)), 25)::bigint FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace, LATERAL `+
		`(SELECT null_frac, n_distinct, correlation FROM pg_stats WHERE schemaname = n.nspname AND tablename = c.relname AND attname = {} OFFSET 0) s `+
		`WHERE c.oid = to_regclass({})`, sqltext.Val(column), sqltext.Val(table))
}

func (postgres) Estimate(c *conn.Conn, query expr) (*Estimate, error) {
	res, err := c.Query(sqltext.F("EXPLAIN (FORMAT JSON) {}", query))
	if err != nil {
		return nil, err
	}
	var explained []struct{ Plan planNode }
	if len(res.Rows) != 1 || json.Unmarshal([]byte(res.Rows[0].Text(0)), &explained) != nil || len(explained) != 1 {
		return nil, nil
	}
	top := explained[0].Plan
	for _, below := range top.Plans {
		if top.Type == "Limit" && below.Role == "Outer" {
			return &Estimate{below.Rows, below.Cost}, nil
		}
	}
	return nil, nil
}

type planNode struct {
	Type  string  `json:"Node Type"`
	Role  string  `json:"Parent Relationship"`
	Rows  float64 `json:"Plan Rows"`
	Cost  float64 `json:"Total Cost"`
	Plans []planNode
}

func (postgres) EnforcesTies() bool { return true }

func (postgres) LockSchema(c *conn.Conn) error {
	// At a stricter level, what follows would not see the work of the migration that it waited for.
	if _, err := c.Exec(sqltext.Raw("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")); err != nil {
		return err
	}
	// The key is "rowguard" in ASCII.
	_, err := c.Exec(sqltext.Raw("SELECT pg_advisory_xact_lock(8245940733034721892)"))
	return err
}

func (postgres) SerialKey() string { return "bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY" }

func (p postgres) GrantsDDL(g Grants, columns string) []string {
	keys := commas(g.Columns)
	return []string{
		fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (%s, PRIMARY KEY (%s, principal, permission) INCLUDE (expires_at))",
			p.Quote(g.Name), columns, keys),
		fmt.Sprintf("CREATE INDEX IF NOT EXISTS %s ON %s (principal, %s) INCLUDE (permission, expires_at)",
			p.Quote(g.Name+"$who"), p.Quote(g.Name), keys),
	}
}

func (p postgres) CascadeDDL(g Grants) []string {
	return []string{fmt.Sprintf("ALTER TABLE %s DROP CONSTRAINT IF EXISTS rowguard_row, "+
		"ADD CONSTRAINT rowguard_row FOREIGN KEY (%s) REFERENCES %s (%s) ON DELETE CASCADE ON UPDATE CASCADE",
		p.Quote(g.Name), commas(g.Columns), g.Table, commas(g.KeyColumns))}
}

func (p postgres) Cascades(c *conn.Conn, g Grants) (Tie, error) {
	return readTie(c.Query(sqltext.F("SELECT (confrelid = to_regclass({}))::int::bigint FROM pg_constraint "+
		"WHERE conrelid = to_regclass({}) AND contype = 'f' AND confdeltype = 'c' AND conparentid = 0 "+
		"AND to_jsonb(pg_constraint) ->> 'conenforced' IS DISTINCT FROM 'false'", // the column is there from version 18
		sqltext.Val(g.Table), sqltext.Val(p.Quote(g.Name)))))
}

// readTie takes one row for each tie found, flagged if it is to the right table.
func readTie(res *conn.Result, err error) (Tie, error) {
	switch {
	case err != nil || len(res.Rows) == 0:
		return Untied, err
	case res.Rows[0].Flag(0):
		return Tied, nil
	}
	return Elsewhere, nil
}
