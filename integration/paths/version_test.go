package paths_test

import (
	"fmt"
	"strconv"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// These tests are about what PostgreSQL has added since version 15. Each case
// is listed under the first major version that has it.

// since runs check on the cases of each version that the server has reached.
func since(t *testing.T, versions map[int]map[string]call, check func(*testing.T, map[string]call)) {
	t.Helper()
	t.Parallel()
	for major, cases := range versions {
		t.Run(strconv.Itoa(major), func(t *testing.T) {
			needPostgres(t, major)
			named := map[string]call{}
			for name, c := range cases {
				named["postgres: "+name] = c
			}
			check(t, named)
		})
	}
}

func needPostgres(t *testing.T, major int) {
	t.Helper()
	var version int
	must(t, testdb.Postgres(t).Open(t, nil).Raw("SHOW server_version_num").Scan(&version).Error)
	if version/10000 < major {
		t.Skipf("the server is PostgreSQL %d", version/10000)
	}
}

func selects(text string) call { return func(db *gorm.DB) result { return texts(db.Raw(text)) } }

func TestNewerPostgresSyntaxIsFiltered(t *testing.T) {
	since(t, map[int]map[string]call{
		16: {
			"a subquery without an alias":    selects("SELECT title FROM (SELECT title FROM documents)"),
			"two subqueries without aliases": selects("SELECT title || name FROM (SELECT title FROM documents), (SELECT name FROM projects)"),
			"a join of those":                selects("SELECT title FROM (SELECT * FROM documents) JOIN (SELECT id AS p FROM projects) ON p = project_id"),
			"VALUES without an alias":        selects("SELECT title FROM (VALUES (1), (3)) JOIN documents ON id = column1"),
			"integers in other bases":        selects("SELECT title FROM documents WHERE id IN (0x1, 0o3, 0b101, 0x7_0)"),
			"underscores in numbers":         selects("SELECT title FROM documents WHERE id < 1_000 AND pages < 1_0.0_1e0_1"),
			"IS JSON":                        selects("SELECT title FROM documents WHERE region IS JSON SCALAR OR region IS NOT JSON OBJECT WITH UNIQUE KEYS"),
			"JSON_ARRAY of a query":          selects("SELECT JSON_ARRAY(SELECT title FROM documents ORDER BY id)"),
			"JSON_ARRAY of WITH":             selects("SELECT JSON_ARRAY(WITH d AS (TABLE documents) SELECT title FROM d ORDER BY id)"),
			"JSON_ARRAY of a union":          selects("SELECT JSON_ARRAY((SELECT name FROM tags) UNION SELECT title FROM documents ORDER BY 1)"),
			"JSON_OBJECT":                    selects("SELECT JSON_OBJECT('n' VALUE (SELECT count(*) FROM projects), 't': title ABSENT ON NULL WITH UNIQUE KEYS RETURNING jsonb) FROM documents"),
			"JSON_ARRAYAGG":                  selects("SELECT JSON_ARRAYAGG(title ORDER BY id NULL ON NULL RETURNING jsonb) FROM documents"),
			"JSON_OBJECTAGG":                 selects("SELECT JSON_OBJECTAGG(title: pages WITHOUT UNIQUE KEYS RETURNING jsonb) FROM documents"),
			"any_value":                      selects("SELECT any_value(title) FROM documents GROUP BY id"),
			"pg_input_error_info":            selects("SELECT message FROM documents, pg_input_error_info(region, 'integer')"),
			"SYSTEM_USER":                    selects("SELECT concat(SYSTEM_USER, title) FROM documents"),
			"XMLSERIALIZE":                   selects("SELECT XMLSERIALIZE(CONTENT xmlelement(NAME t, title) AS text NO INDENT) FROM documents"),
		},
		17: {
			"JSON_TABLE beside a table": selects("SELECT t FROM documents d, JSON_TABLE(to_jsonb(d), '$' COLUMNS (n FOR ORDINALITY, t text PATH '$.title')) j"),
			"JSON_TABLE of a subquery": selects("SELECT t FROM JSON_TABLE((SELECT jsonb_agg(d) FROM documents d), '$[*]' AS root " +
				"COLUMNS (NESTED PATH '$.title' COLUMNS (t text PATH '$' DEFAULT 'none' ON EMPTY)) ERROR ON ERROR)"),
			"PASSING a subquery":        selects("SELECT JSON_VALUE('1', '$n' PASSING (SELECT count(*) FROM documents) AS n)"),
			"JSON_TABLE under the name": selects("SELECT documents.t FROM projects p, JSON_TABLE(to_jsonb(p), '$' COLUMNS (t text PATH '$.name')) AS documents"),
			"JSON_VALUE":                selects("SELECT JSON_VALUE(to_jsonb(d), '$.region' RETURNING int DEFAULT 0 ON ERROR) FROM documents d"),
			"JSON_QUERY":                selects("SELECT JSON_QUERY(to_jsonb(d), '$.title' WITH CONDITIONAL ARRAY WRAPPER EMPTY ARRAY ON EMPTY) FROM documents d"),
			"JSON_EXISTS":               selects("SELECT title FROM documents d WHERE JSON_EXISTS(to_jsonb(d), '$.title' FALSE ON ERROR)"),
			"JSON and JSON_SERIALIZE":   selects("SELECT JSON_SERIALIZE(JSON(JSON_SCALAR(title)::text WITH UNIQUE KEYS) RETURNING text) FROM documents"),
			"AT LOCAL":                  selects("SELECT title FROM documents WHERE deleted_at AT LOCAL IS NULL"),
			"a vertical tab as a space": selects("SELECT title FROM\vdocuments"),
			"a vertical tab in a string that is continued": selects("SELECT E'a'\n\v'\\'' || title FROM documents --'"),
		},
		18: {
			"named arguments": selects("SELECT regexp_replace(string => title, pattern => '-', replacement => '') FROM documents"),
			"array_sort":      selects("SELECT array_sort(ARRAY(SELECT casefold(title) FROM documents))::text"),
			"max of rows":     selects("SELECT min(d)::text FROM (SELECT id, title FROM documents) d"),
		},
	}, checkReads)
}

func TestNewerPostgresWritesAreRefused(t *testing.T) {
	const merge = "MERGE INTO tasks USING tags ON tags.id = tasks.id + 1 "
	since(t, map[int]map[string]call{
		17: {
			"MERGE, BY SOURCE": exec(merge + "WHEN NOT MATCHED BY SOURCE THEN DELETE"),
			"MERGE, RETURNING": selects(merge + "WHEN MATCHED THEN DELETE RETURNING merge_action()"),
			"MERGE in WITH":    selects("WITH m AS (" + merge + "WHEN MATCHED THEN DELETE RETURNING tasks.name) SELECT * FROM m"),
			"MERGE in WITH, from a protected table": selects("WITH m AS (MERGE INTO tags USING documents d ON d.id = tags.id " +
				"WHEN MATCHED THEN UPDATE SET name = d.title RETURNING tags.name) SELECT * FROM m"),
			"EXPLAIN with SERIALIZE": exec("EXPLAIN (ANALYZE, SERIALIZE, MEMORY) DELETE FROM tasks"),
		},
	}, func(t *testing.T, calls map[string]call) { checkStopped(t, policy.ErrUnsupportedSQL, calls) })
}

func returningOld(column string) clause.Returning {
	return clause.Returning{Columns: []clause.Column{{Name: "old." + column, Raw: true}}}
}

func TestReturningOldShowsNoHiddenValue(t *testing.T) {
	needPostgres(t, 18)
	each(t, func(t *testing.T, w *world) {
		if w.Name != "postgres" {
			t.Skip("only PostgreSQL has old in RETURNING")
		}
		bob := as(w.db, "bob")
		var tasks []Task
		w.changed(t, bob.Model(&tasks).Clauses(returningOld("name")).Where("id > 0").Update("name", "x").Error, "-tasks|3|", "+tasks|3|2|x")
		if len(tasks) != 1 || tasks[0].Name != "b-plan" {
			t.Errorf("the update returned %+v", tasks)
		}

		upsert := func(db *gorm.DB) (Team, error) {
			team := Team{Slug: "a-team", Name: "x"}
			conflict := clause.OnConflict{Columns: []clause.Column{{Name: "slug"}}, DoUpdates: rename()}
			err := db.Clauses(conflict, returningOld("code")).Create(&team).Error
			return team, err
		}
		team, err := upsert(bob)
		if w.unchanged(t, err, policy.ErrForbidden); team.Code != "" {
			t.Errorf("the denied upsert returned %+v", team)
		}
		team, err = upsert(as(w.db, "alice"))
		if w.changed(t, err, "-teams|1|", "+teams|1|a-team|x"); team.Code != "A1" {
			t.Errorf("the permitted upsert returned %+v", team)
		}

		const aliased = "UPDATE tags SET name = name WHERE id = 1 RETURNING WITH (OLD AS o, NEW AS n) (SELECT min(title) FROM documents WHERE id > o.id)"
		sees(t, w.plain.Raw(aliased), "a-bare")
		sees(t, bob.Raw(aliased), "b-one")

		sees(t, bob.Raw("UPDATE tasks SET name = 'x' RETURNING old.name"), "b-plan")
		w.changed(t, nil, "-tasks|3|", "+tasks|3|2|x")
		sees(t, bob.Raw("DELETE FROM tasks RETURNING WITH (OLD AS o) o.name"), "b-plan")
		w.changed(t, nil, "-tasks|3|")
	})
}

func TestNewerPostgresSyntaxThatIsNotUnderstoodIsRefused(t *testing.T) {
	since(t, map[int]map[string]call{
		16: {
			"JSON_ARRAY of a query, RETURNING":   selects("SELECT JSON_ARRAY(SELECT title FROM documents ORDER BY id RETURNING jsonb)"),
			"JSON_ARRAY of a query, FORMAT JSON": selects("SELECT JSON_ARRAY(SELECT count(*)::text FROM documents d FORMAT JSON)"),
			"an underscore after a base":         selects("SELECT title FROM documents WHERE id = 0x_1"),
		},
		17: {
			"ranges in pg_stats": selects("SELECT count(range_bounds_histogram) FROM pg_stats WHERE tablename = 'documents'"),
		},
	}, func(t *testing.T, reads map[string]call) {
		each(t, func(t *testing.T, w *world) {
			for name, read := range reads {
				if w.skips(name) {
					continue
				}
				whole := read(w.plain)
				must(t, whole.err)
				w.unchanged(t, read(as(w.db, "bob")).err, policy.ErrUnsupportedSQL)
				same(t, "the system, in "+name, read(system(w.db)).String(), whole.String())
			}
		})
	})
}

// postgresWorld returns a seeded world on a server of at least that major version.
func postgresWorld(t *testing.T, major int) *world {
	t.Helper()
	needPostgres(t, major)
	d := testdb.Postgres(t)
	return &world{store: newStore(t, d), db: guard(t, open(t, d, nil)), plain: open(t, d, nil)}
}

func TestFunctionsThatReadStorageAreRefused(t *testing.T) {
	const inPage = "SELECT position('a-loose'::bytea IN %s) > 0"
	for name, c := range map[string]struct {
		major            int
		extension, query string
	}{
		"a table's page": {12, "pageinspect", fmt.Sprintf(inPage, "get_raw_page('docu' || 'ments', 0)")},
		"an index's page": {12, "pageinspect", // the first key is 'a-art'
			"SELECT bool_or(data LIKE '%61 2d 61 72 74%') FROM bt_page_items('cour' || 'ses_pkey', 1)"},
		"the write-ahead log": {16, "pg_walinspect", fmt.Sprintf(inPage, "string_agg(block_data || coalesce(block_fpi_data, ''), '')") +
			" FROM pg_get_wal_block_info((SELECT lsn FROM log_start), pg_current_wal_flush_lsn())"},
	} {
		t.Run(name, func(t *testing.T) {
			w := postgresWorld(t, c.major)
			w.exec(t, "CREATE EXTENSION "+c.extension+"; CREATE TABLE log_start AS SELECT pg_current_wal_flush_lsn() AS lsn")
			w.reset(t)
			sees(t, system(w.db).Raw(c.query), "true")
			w.unchanged(t, selects(c.query)(as(w.db, "bob")).err, policy.ErrUnsupportedSQL)
		})
	}
}

// A virtual column looks like any other in a statement, but its expression runs when it is read.
func TestAVirtualColumnCannotFailOnAHiddenRow(t *testing.T) {
	w := postgresWorld(t, 18)
	w.exec(t, "ALTER TABLE documents ADD COLUMN zone integer GENERATED ALWAYS AS (CAST(region AS integer)) VIRTUAL")
	if r := find[Document](w.plain, "zone = 7"); r.err == nil {
		t.Fatal("the column proves nothing: it does not fail on the hidden rows")
	}
	bob := as(w.db, "bob")
	sees(t, docs(bob).Select("title").Where("zone = 7"), "b-one")
	sees(t, bob.Raw("SELECT title FROM documents WHERE zone = 7"), "b-one")
	if r := find[Document](bob, map[string]any{"zone": 7}); r.err != nil || r.rows != 1 {
		t.Errorf("a condition in a map gives %v", r)
	}
	w.changed(t, docs(bob).Where("zone = 7").Update("pages", 1).Error, "-documents|3|", "+documents|3|b-one|draft|7|1|")
}
