package hidden

import (
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type (
	Shelf struct {
		ID       int64
		Articles []Article
	}
	Article struct {
		ID          int64
		ShelfID     int64 `gorm:"index"`
		Title, Body string
		Data        string `gorm:"type:jsonb"`
		Due         string `gorm:"type:timestamptz"`
	}
)

// The subject reads every article, through their shelves, so only a search's own index can make it quick.
func TestASearchWithABoundPatternUsesItsIndex(t *testing.T) {
	w := fixture.New(t, testdb.Postgres(t), fixture.Options{Models: []any{&Shelf{}, &Article{}}, Policy: []*policy.Entity{
		owned(&Shelf{}).Propagate("Articles"), policy.Protect(&Article{}),
	}})
	for _, statement := range []string{
		"INSERT INTO shelves VALUES (1)",
		"INSERT INTO articles SELECT i, 1, 'Title' || i, 'word' || i, jsonb_build_object('n', i, 'k' || i, 1), now() - i * interval '1 hour' FROM generate_series(1, 20000) i",
		"CREATE INDEX by_prefix ON articles (title text_pattern_ops)", "CREATE INDEX by_lower ON articles (lower(title) text_pattern_ops)",
		"CREATE INDEX by_words ON articles USING gin (to_tsvector('simple', coalesce(title, '') || ' ' || body))",
		"CREATE INDEX by_json ON articles USING gin (data)", "CREATE INDEX by_member ON articles ((data ->> 'n'))", "CREATE INDEX by_due ON articles (due)", "ANALYZE articles",
	} {
		w.Must(w.System.Exec(statement).Error)
	}
	w.Must(acl.AddPermission(w.System, &Shelf{ID: 1}, policy.User("alice"), policy.Read))
	const words = "to_tsvector('simple', coalesce(title, '') || ' ' || body)"
	for _, search := range []struct{ index, cond, arg string }{
		{"by_prefix", "title LIKE ?", "Title1234_"},
		{"by_prefix", "title LIKE ? || '%'", "Title1234"},
		{"by_prefix", "title LIKE ? AND 7 / id >= 0", "Title1234%"},
		{"by_prefix", "title ~ ?", "^Title1234[0-9]$"},
		{"by_lower", "lower(title) LIKE lower(?)", "TITLE1234%"},
		{"by_words", words + " @@ to_tsquery('simple', ?)", "word77"},
		{"by_words", "websearch_to_tsquery('simple', ?) @@ " + words + " OR title LIKE 'Title999%'", "word77"},
		{"by_json", "data @> ?", `{"n": 77}`},
		{"by_json", "data @@ ?::jsonpath", `$.n == 77`},
		{"by_member", "data ->> 'n' = ?", "77"},
		{"by_due", "due > now() - ?::interval", "5 hours"},
		{"articles_pkey", "id = (SELECT max(id) / ?::int FROM articles)", "2"},
	} {
		query := func(db *gorm.DB) *gorm.DB { return db.Model(&Article{}).Select("id").Where(search.cond, search.arg) }
		dry := query(w.As("alice").Session(&gorm.Session{DryRun: true})).Find(&[]Article{}).Statement
		plan := answer(dry.ConnPool.QueryContext(t.Context(), "EXPLAIN "+dry.SQL.String(), dry.Vars...))
		if !strings.Contains(plan, " "+search.index+" ") {
			t.Errorf("%s does not use %s:\n%s", search.cond, search.index, plan)
		}
		if got, want := answer(query(w.As("alice")).Rows()), answer(query(w.System).Rows()); got != want || !strings.Contains(got, "true") {
			t.Errorf("%s\n got %s\nwant %s", search.cond, got, want)
		}
		w.Sees(query(w.As("bob")), "id")
	}
	// Only the operand that can fail waits, so the joined table is still found by its key.
	for _, on := range []string{"b.id = a.id + 1 OR b.id = a.id", "b.id IN (a.id, a.id * 2)", "b.id BETWEEN a.id - 1 AND a.id + 1", "b.id = ANY(string_to_array(a.data ->> 'n', ',')::int[])"} {
		query := func(db *gorm.DB) *gorm.DB {
			return db.Raw("SELECT b.title FROM articles a JOIN articles b ON " + on + " WHERE a.id < 4")
		}
		dry := query(w.As("alice").Session(&gorm.Session{DryRun: true})).Find(&[]Article{}).Statement
		if plan := answer(dry.ConnPool.QueryContext(t.Context(), "EXPLAIN "+dry.SQL.String(), dry.Vars...)); strings.Contains(plan, "Seq Scan on articles") {
			t.Errorf("a join on %s reads the table:\n%s", on, plan)
		}
		if got, want := answer(query(w.As("alice")).Rows()), answer(query(w.System).Rows()); got != want || failed(want) {
			t.Errorf("%s\n got %s\nwant %s", on, got, want)
		}
	}
}
