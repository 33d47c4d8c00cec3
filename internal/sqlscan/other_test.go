package sqlscan

import (
	"slices"
	"testing"
)

func otherExamples() []example {
	return []example{
		{both, ``, ""},
		{both, `SAVEPOINT documents; ROLLBACK TO SAVEPOINT documents; RELEASE rg_1`, ""},
		{onPostgres, `INSERT INTO a (documents) OVERRIDING USER VALUE SELECT documents FROM b`, "a b"},
		{onSQLite, `INSERT INTO a (x) VALUES (1) ON CONFLICT (x) DO NOTHING ON CONFLICT DO NOTHING`, "a"},
		{onPostgres, `WITH c AS (DELETE FROM b RETURNING documents) INSERT INTO a TABLE c`, "b a"},
		{onPostgres, `WITH c AS (UPDATE a SET documents = 1 RETURNING *) SELECT * FROM c, b`, "a b"},
		{onPostgres, `DELETE FROM a WHERE CURRENT OF c`, "a"},
		{onPostgres, `SELECT documents INTO TEMP TABLE a FROM b`, "a b"},
		{both, `UPDATE a SET documents = 1; SELECT documents FROM b`, "a b"},
		{both, `EXPLAIN SELECT documents FROM a`, "a"},
		{onPostgres, `EXPLAIN (ANALYZE, FORMAT JSON) DELETE FROM a`, "a"},
		{both, `CREATE TABLE IF NOT EXISTS a (documents int DEFAULT 'documents' REFERENCES s.b (documents))`, "a s.b"},
		{onPostgres, `CREATE TABLE a (LIKE b, x text CHECK (x LIKE documents)) INHERITS (c, d)`, "a b c d"},
		{onPostgres, `CREATE TABLE a PARTITION OF b DEFAULT; ALTER TABLE ONLY c ATTACH PARTITION d DEFAULT`, "a b c d"},
		{both, `CREATE TEMP VIEW a (documents) AS SELECT documents FROM b`, "a b"},
		{both, `ALTER TABLE a ADD documents int; ALTER TABLE a RENAME x TO documents; ALTER TABLE a RENAME TO b`, "a b"},
		{both, `CREATE UNIQUE INDEX i ON a (documents) WHERE documents > 0`, "a"},
		{onSQLite, `ALTER TABLE 'a' ADD x REFERENCES 'b'`, "a b"},
	}
}

func TestOtherMentionsOnlyTablesWhereTheirPositionsAreKnown(t *testing.T) {
	check(t, otherExamples(), func(s *Statement) string {
		if s.Kind != Other || s.Write != nil || s.Sources != nil {
			return "not Other"
		}
		return joinNames(s.Mentions)
	})
}

func TestOtherMentionsEveryNameThatCouldBeATable(t *testing.T) {
	for _, e := range []example{
		{both, `DROP TABLE a, s."Documents"`, "documents"},
		{onSQLite, `DROP TABLE 'documents'`, "documents"},
		{onPostgres, `TRUNCATE documents`, "documents"},
		{onPostgres, `COPY (SELECT * FROM documents) TO STDOUT`, "documents"},
		{onPostgres, `COMMENT ON COLUMN s.documents.title IS 'x'`, "documents"},
		{onPostgres, `WITH c AS (SELECT 1) MERGE INTO documents USING c ON true WHEN MATCHED THEN DELETE`, "documents"},
		{onPostgres, `CREATE TABLE a AS TABLE documents WITH NO DATA`, "documents"},
		{onPostgres, `CREATE RULE r AS ON INSERT TO a DO (SELECT 1; DELETE FROM documents)`, "documents"},
		{onPostgres, `PREPARE p AS SELECT * FROM documents`, "documents"},
		{onPostgres, `DO $$ BEGIN EXECUTE 'DELETE FROM "my docs"'; END $$`, "my docs"},
		{onPostgres, `CREATE FUNCTION f() RETURNS int AS E'SELECT 1 FROM\ndocuments' LANGUAGE sql`, "documents"},
		{onPostgres, `EXPLAIN ANALYZE EXECUTE p('documents')`, "documents"},
		{onSQLite, `CREATE TRIGGER g AFTER INSERT ON a BEGIN SELECT 1; DELETE FROM documents; END`, "documents"},
		{onSQLite, `CREATE VIRTUAL TABLE f USING fts5(x, content='documents')`, "documents"},
		{onSQLite, `PRAGMA table_info('my docs')`, "my docs"},
	} {
		for _, d := range e.dialects {
			s := mustParse(t, d, e.sql)
			if !slices.ContainsFunc(s.Mentions, func(n Name) bool { return n.Table == e.want }) {
				t.Errorf("%q mentions %v, not %q", e.sql, s.Mentions, e.want)
			}
			if _, hit := NewIndex([]string{e.want}, nil).Hits(e.sql); !hit {
				t.Errorf("the index misses %q", e.sql)
			}
		}
	}
}

func TestHazardsAreHitAndRefused(t *testing.T) {
	hazards := []example{
		{onPostgres, `SELECT * FROM u&"d\006fcuments"`, "plain quotes"},
		{onPostgres, `SELECT pg_catalog."query_to_xml"($1, true, true, '')`, "query_to_xml"},
		{onPostgres, `SELECT Database_To_Xml_And_XmlSchema(true, true, '')`, "database_to_xml"},
		{onPostgres, `SELECT * FROM ts_stat($1)`, "ts_stat"},
		{onPostgres, `SELECT ($1::text).ts_stat`, "ts_stat"},
		{onPostgres, `SELECT q.ts_stat FROM lower($1) q`, "ts_stat"},
		{onPostgres, `CREATE TABLE a (x xml DEFAULT table_to_xml(1, true, true, ''))`, "table_to_xml"},
		{onPostgres, `CREATE VIEW v AS SELECT * FROM crosstab2($1)`, "crosstab2"},
		{onPostgres, `MERGE INTO a USING index ON dblink_exec($1) = '' WHEN MATCHED THEN DELETE`, "dblink_exec"},
		{onPostgres, `DO $$ BEGIN PERFORM dblink_exec(x); END $$`, "dblink_exec"},
		{onPostgres, `SELECT * FROM pg_catalog.pg_stats`, "pg_stats"},
		{onPostgres, `COPY pg_stats_ext_exprs TO STDOUT`, "pg_stats_ext"},
		{onPostgres, `SET LOCAL standard_conforming_strings = off`, stringSetting},
		{onPostgres, `SELECT set_config('standard_conforming_strings', 'off', false)`, stringSetting},
		{onPostgres, `UPDATE pg_settings SET setting = 'off' WHERE name = 'standard_conforming_strings'`, stringSetting},
		{onSQLite, `SELECT * FROM sqlite_dbpage('main')`, "sqlite_dbpage"},
		{onSQLite, `DELETE FROM sqlite_stat4`, "sqlite_stat4"},
		{onSQLite, `VACUUM main INTO ?`, "VACUUM INTO"},
		{onSQLite, `PRAGMA main.'writable_schema' = 1`, schemaSetting},
	}
	checkRefused(t, hazards)
	index := NewIndex(nil, nil)
	for _, e := range hazards {
		if tables, hit := index.Hits(e.sql); !hit || tables != nil {
			t.Errorf("Hits(%q) = %v, %v", e.sql, tables, hit)
		}
	}
}

func TestWordsThatOnlySpellHazardsAreAccepted(t *testing.T) {
	check(t, []example{
		{both, `SELECT ts_stat, a.dblink, 'query_to_xml(U&"x")' AS pg_stats, writable_schema FROM a sqlite_dbpage`, "a"},
		{both, `INSERT INTO crosstabs (x) VALUES (1)`, ""},
		{both, `CREATE TABLE crosstabs (pg_stats int); CREATE INDEX i ON crosstabs (pg_stats); VACUUM`, ""},
		{onPostgres, `SHOW standard_conforming_strings; SET standard_conforming_strings = on`, ""},
	}, sourceNames)
}
