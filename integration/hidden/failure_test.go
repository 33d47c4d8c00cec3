package hidden

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// failing lists, for each database, conditions on the memo m that fail on Bob's and hold on Alice's.
var failing = map[string][]string{
	"postgres": {
		"(now() AT TIME ZONE m.zone) IS NOT NULL", "to_tsvector('simple', 'cat') @@ to_tsquery('simple', terms)", "'cat'::tsvector @@ m.terms::tsquery",
		"'cat' ~ pattern", "'cat' NOT SIMILAR TO pattern", "jsonb_path_exists('{\"a\": 1}', path::jsonpath)", "(CASE pages WHEN 0 THEN code ELSE 'memos' END)::regclass IS NOT NULL",
		"code::int > 0", "CAST(code AS int) BETWEEN 1 AND 9", "m.code::int = m.id", "6 / pages > 0", "NOT (6 % pages = 5)", "pages = 9 OR ln(pages) >= 0",
		"data::jsonb ->> 'a' = '[1]'", "data::json -> 'a' IS NOT NULL", "name <> '' AND int4(code) IN (1, 3) AND id > 0", "substring('cat' FROM pattern) = 'c'",
		"(SELECT code::int) > 0", "EXISTS (SELECT 1 FROM pins WHERE memo_id = code::int)", "m.id IN (SELECT memo_id FROM pins WHERE 6 / m.pages > 0)",
		"(SELECT 1 FROM pins WHERE m.pages = 0) IS NULL", "CASE WHEN pages = 0 THEN to_date(to_char(now(), 'Day'), 'YYYY') IS NULL ELSE true END",
		"array_length(string_to_array(code, ',')::int[], 1) = 1", "(m.*) IS NOT NULL AND (m).code::int > 0",
		"id IN (0, code::int, 6 / pages)", "id = ANY(string_to_array(code, ',')::int[])", "id = code::int OR id = 6 / pages OR id = 9", "(id, 1) IN ((code::int, 1))",
	},
	"sqlite": {
		"json_extract(data, '$.a[0]') = 1", "data ->> '$.a[0]' = 1", "json_extract('{\"a\": 1}', m.path) = 1", "json(m.data) IS NOT NULL OR id = 9",
		"abs(-9223372036854775808 + pages) > 0", "(SELECT count(*) FROM json_each(data)) = 1", "EXISTS (SELECT 1 FROM pins WHERE json(m.data) <> '')",
		"CASE WHEN pages = 0 THEN json('{') ELSE 1 END", "name NOT LIKE 'x' ESCAPE substr(code, 1, 2)", "json_array_length('m'.data, '$.a') = 1",
		"1 IN (0, json_extract(data, '$.a[0]'))", "id = 9 OR id >= json_array_length(data, '$.a')", "id BETWEEN json_array_length(data, '$.a') AND 9",
	},
}

// places are queries in which a condition can stand.
var places = []string{
	"SELECT name FROM memos m WHERE COND",
	"SELECT count(*) FROM memos m WHERE m.id = 2 AND COND",
	"SELECT name FROM (SELECT * FROM memos) m WHERE COND",
	"SELECT name FROM (SELECT * FROM memos UNION ALL SELECT * FROM memos) m WHERE COND",
	"SELECT name FROM (SELECT name, (COND) AS holds FROM memos m) v WHERE holds",
	"WITH m AS (SELECT * FROM memos) SELECT name FROM m WHERE COND",
	"WITH m AS NOT MATERIALIZED (SELECT * FROM memos) SELECT name FROM m WHERE COND",
	"SELECT name FROM (SELECT memo_id AS pin FROM pins) p JOIN memos m ON m.id = pin AND (COND)",
	"SELECT name FROM (SELECT memo_id AS pin FROM pins) p LEFT JOIN memos m ON m.id = pin AND (COND)",
	"SELECT name FROM (SELECT memo_id AS pin FROM pins) p LEFT JOIN memos m ON m.id = pin WHERE name <> '' AND (COND)",
	"SELECT name FROM memos m LEFT JOIN (SELECT memo_id AS pin FROM pins) p ON m.id = pin AND (COND)",
	"SELECT name FROM pins LEFT JOIN memos m USING (id) WHERE name <> '' AND (COND)",
	"SELECT name FROM memos m FULL JOIN pins USING (id) WHERE name <> '' AND (COND)",
	"SELECT id FROM pins WHERE memo_id IN (SELECT id FROM memos m WHERE COND)",
	"SELECT id FROM pins WHERE memo_id IN (SELECT CASE WHEN COND THEN id END FROM memos m)",
	"SELECT name FROM memos m GROUP BY id, name, zone, terms, pattern, path, code, data, pages HAVING COND",
}

func TestAHiddenValueCausesNoError(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := memos(t, d, owned(&Memo{}))
		want := map[string]string{}
		for _, cond := range failing[d.Name] {
			if got := answer(w.As("bob").Raw("SELECT name FROM memos m WHERE " + cond).Rows()); !failed(got) {
				t.Errorf("%s does not fail for the owner of the bad value: %s", cond, got)
			}
			for _, place := range places {
				query := strings.ReplaceAll(place, "COND", cond)
				if want[query] = withoutHidden(w, func(db *gorm.DB) *gorm.DB { return db.Raw(query) }); failed(want[query]) {
					t.Errorf("%s is not valid: %s", query, want[query])
				}
			}
		}
		inEachShape(w, func(shape string) {
			for query, want := range want {
				if got := answer(w.As("alice").Raw(query).Rows()); got != want {
					t.Errorf("%s, shape %s\n got %s\nwant %s", query, shape, got, want)
				}
			}
		})
	})
}

func TestAHiddenValueReachesNoOtherPartOfAQuery(t *testing.T) {
	queries := map[string][]string{
		"postgres": {
			"SELECT name, e FROM memos m, jsonb_array_elements(m.data::jsonb -> 'a') e",
			"SELECT name FROM memos m CROSS JOIN LATERAL (SELECT 1 FROM pins WHERE memo_id = m.code::int) p",
			"SELECT name FROM memos m, LATERAL (SELECT m.code AS c) l WHERE c::int > 0",
			"SELECT name FROM (SELECT * FROM memos) m, jsonb_each(m.data::jsonb)",
			"SELECT a FROM memos m(id, a, b, c, d, e, f) WHERE f::int > 0",
			"SELECT j.name FROM (memos JOIN pins USING (id)) j WHERE j.code::int > 0",
			"SELECT name FROM (TABLE memos) m WHERE code::int > 0",
			"SELECT m.name FROM pins JOIN memos m ON pins.memo_id = m.code::int ORDER BY 6 / m.pages",
		},
		"sqlite": {
			"SELECT name, e.key FROM memos m, json_each(m.data) e",
			"SELECT name, e.key FROM (SELECT * FROM memos) m, json_each(m.data) e",
			"SELECT json_extract(data, '$.a[0]') AS first FROM memos WHERE first = 1",
			"SELECT name FROM pins JOIN memos m ON pins.memo_id = json_extract(m.data, '$.a[0]')",
		},
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := memos(t, d, owned(&Memo{}))
		inEachShape(w, func(shape string) {
			for _, text := range queries[d.Name] {
				query := func(db *gorm.DB) *gorm.DB { return db.Raw(text) }
				got, want, bobs := answer(query(w.As("alice")).Rows()), withoutHidden(w, query), answer(query(w.As("bob")).Rows())
				if got != want || failed(want) || !failed(bobs) {
					t.Errorf("%s, shape %s\n got %s\nwant %s\nBob got %s", text, shape, got, want, bobs)
				}
			}
		})
	})
}

func TestAVirtualColumnIsNotComputedForAHiddenRow(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w, definition, version := memos(t, d, owned(&Memo{})), "json_extract(data, '$.a[0]')", 0
		if d.Name == "postgres" {
			if w.Must(w.DB.Raw("SELECT current_setting('server_version_num')::int").Scan(&version).Error); version < 180000 {
				return // it has no virtual columns
			}
			definition = "sign(code::int)"
		}
		w.Must(w.System.Exec("ALTER TABLE memos ADD COLUMN n integer GENERATED ALWAYS AS (" + definition + ") VIRTUAL").Error)
		inEachShape(w, func(shape string) {
			for _, query := range []string{"SELECT name FROM memos WHERE n = 1", "SELECT name FROM (SELECT name, n AS m FROM memos) v WHERE m = 1"} {
				got, bobs := answer(w.As("alice").Raw(query).Rows()), answer(w.As("bob").Raw(query).Rows())
				if got != `["name"] [[{one true}] [{three true}]]` || !failed(bobs) {
					t.Errorf("%s, shape %s, gives %s, and for Bob %s", query, shape, got, bobs)
				}
			}
		})
	})
}

func TestAHiddenValueFailsNoWriteAndNoGoCheck(t *testing.T) {
	for name, entity := range map[string]*policy.Entity{"plain": owned(&Memo{}), "Go check": owned(&Memo{}).Custom(builtInOnly)} {
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				w := memos(t, d, entity)
				for _, cond := range failing[d.Name] {
					tx := w.As("alice").Begin()
					matching := tx.Table("memos AS m").Where(cond).Session(&gorm.Session{})
					w.Sees(matching, "name", "one", "three")
					if done := matching.Update("zone", "GMT"); done.Error != nil || done.RowsAffected != 2 {
						t.Errorf("update where %s: %d rows, %v", cond, done.RowsAffected, done.Error)
					}
					if done := matching.Delete(&Memo{}); done.Error != nil || done.RowsAffected != 2 {
						t.Errorf("delete where %s: %d rows, %v", cond, done.RowsAffected, done.Error)
					}
					w.Must(tx.Rollback().Error)
				}
			})
		})
	}
}

// An argument that is only found to be bad on a row that gets far enough would tell what hidden rows hold.
func TestABadArgumentTellsNothingOfHiddenRows(t *testing.T) {
	conditions := map[string][]string{
		"postgres": {`name LIKE ? || '\'`, `name ILIKE (? || '!') ESCAPE '!'`, "left(name, 3) = ? AND zone ~ (now()::text || '(')", "left(name, 3) = ? AND pages < to_char(now(), 'Day')::int"},
		"sqlite":   {"substr(name, 1, 3) = ? AND pages < json('{')", "substr(name, 1, 3) = ? AND name LIKE 'x' ESCAPE 'xx'"},
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := memos(t, d, owned(&Memo{}))
		for _, cond := range conditions[d.Name] {
			ask := func(user, start string) string {
				return answer(w.As(user).Model(&Memo{}).Select("name").Where(cond, start).Rows())
			}
			if hit, miss := ask("alice", "sec"), ask("alice", "xyz"); hit != miss || !failed(ask("bob", "sec")) {
				t.Errorf("%s gives %s for the start of a hidden name, and %s for no name's; Bob gets %s", cond, hit, miss, ask("bob", "sec"))
			}
		}
	})
}

func TestAConditionThatCanFailStillNarrowsAGoChecksCandidates(t *testing.T) {
	o := fixture.Options{Models: []any{&Memo{}}, Policy: []*policy.Entity{owned(&Memo{}).Custom(builtInOnly)}, Guard: gormplugin.Config{MaxCandidates: 3}}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, o)
		for i := range 6 {
			w.Must(w.As("alice").Create(&Memo{Code: fmt.Sprint(i)}).Error)
		}
		cond := map[string]string{"postgres": "code::int = 4", "sqlite": "json(code) = '4'"}[d.Name]
		w.Sees(w.As("alice").Model(&Memo{}).Where(cond), "code", "4")

		w.Must(w.As("bob").Create(&Memo{Code: "secret"}).Error)
		w.Must(w.As("alice").Transaction(func(tx *gorm.DB) error {
			if err := tx.Where(cond).Find(&[]Memo{}).Error; !errors.Is(err, policy.ErrUnsupportedSQL) || strings.Contains(err.Error(), "secret") {
				t.Errorf("error = %v, want the limit on candidates", err)
			}
			return tx.First(&Memo{}, 1).Error
		}))
	})
}

func TestRowsAreTheDriversOwn(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := memos(t, d, owned(&Memo{}))
		describe := func(ctx context.Context) (text string) {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			rows, err := w.DB.WithContext(ctx).Table("memos m").Where("pages > 0").Where(failing[d.Name][0]).Rows()
			w.Must(err)
			defer rows.Close()
			columns, err := rows.ColumnTypes()
			w.Must(err)
			for _, c := range columns {
				text += fmt.Sprint(c.DatabaseTypeName(), fmt.Sprint(c.Length()), fmt.Sprint(c.Nullable()))
			}
			cancel()
			for waited := 0; rows.Err() == nil && waited < 10000; waited++ { // database/sql notices on a goroutine of its own
				time.Sleep(time.Millisecond)
			}
			return fmt.Sprint(text, rows.Next(), rows.Err())
		}
		if got, want := describe(fixture.Context("alice")), describe(policy.AsSystem(t.Context())); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

// Where a condition says "zone = 'UTC'", SQLite puts that constant in place of the column
// throughout the statement. A filter that tests the column must not come out true because of it.
func TestAnEqualityDoesNotVouchForAHiddenRow(t *testing.T) {
	byRule := func(zones ...any) *policy.Entity {
		return policy.Protect(&Memo{}).Rules(
			policy.Allow(policy.Create).To(policy.Authenticated), policy.Allow(policy.Read).To(policy.User("bob")),
			policy.Allow(policy.Read).To(policy.User("alice")).When(policy.In("Zone", zones...)))
	}
	more := []string{
		"SELECT name FROM (SELECT memo_id AS pin FROM pins) p RIGHT JOIN memos m ON m.id = pin WHERE COND",
		"SELECT name FROM (SELECT memo_id AS pin FROM pins) p FULL JOIN memos m ON m.id = pin WHERE name <> '' AND (COND)",
		"SELECT name FROM (SELECT memo_id AS pin FROM pins) p CROSS JOIN memos m WHERE m.pages = pin - 2 AND (COND)",
		"SELECT name FROM memos m WHERE (id = 2 AND (COND) OR id = 1) AND zone = 'UTC'",
	}
	for name, c := range map[string]struct {
		entity *policy.Entity
		also   string
	}{"in the rule": {byRule("UTC"), ""}, "in the query": {byRule("UTC", "CET"), " AND zone = 'UTC'"}} {
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				w := memos(t, d, c.entity)
				for _, cond := range failing[d.Name] {
					for _, place := range slices.Concat(places, more) {
						text := strings.ReplaceAll(place, "COND", "("+cond+")"+c.also)
						query := func(db *gorm.DB) *gorm.DB { return db.Raw(text) }
						if got, want := answer(query(w.As("alice")).Rows()), withoutHidden(w, query); got != want || failed(want) {
							t.Errorf("%s\n got %s\nwant %s", text, got, want)
						}
					}
				}
			})
		})
	}
}
