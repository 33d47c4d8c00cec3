package compile_test

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/engine"
	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// fill gives the tables more rows than a hint counts exactly.
func fill(w *f.World) {
	insert := func(n int, into, values string) {
		w.Must(w.System.Exec(fmt.Sprintf("WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < %d) INSERT INTO %s SELECT %s FROM s", n, into, values)).Error)
	}
	grant := func(n int, table, key, principal string) {
		insert(n, "rowguard_grants_"+table+" (key1, principal, permission, granted_by, granted_at)", fmt.Sprintf("%s, '%s', 'owner', '', 0", key, principal))
	}
	insert(1200, "projects (id)", "n")
	insert(1500, "folders (id, parent_id, project_id)", "n, nullif(n / 2, 0), CASE WHEN n % 100 = 0 THEN n / 100 END")
	insert(3000, "documents (id, project_id, folder_id, status, region)", "n, n % 1200 + 1, CASE WHEN n % 3 = 0 THEN n / 3 END, 'final', 'r' || (n % 7)")
	insert(1500, "notes (id, about_id, about_type)", "n, n % 1000 + 1, CASE WHEN n % 2 = 0 THEN 'projects' ELSE 'documents' END")
	insert(1500, "courses (code)", "'c' || n")
	insert(1200, "students (id, major_code)", "n, 'c' || n")
	insert(1200, "enrolments (student_id, course_code)", "n, 'c' || (1501 - n)")
	insert(1500, "seats (hall, number)", "'h' || (n % 3), n")

	grant(3, "documents", "n * 700", "user:few")
	grant(2, "students", "n", "user:few")
	grant(20, "projects", "n", "group:g1")
	grant(1, "folders", "40", "group:g2")
	grant(1200, "projects", "n", "user:all")
	grant(1200, "students", "n", "user:all")
	grant(1500, "documents", "n * 2", "user:direct")
	grant(1, "folders", "1", "user:root")
	insert(1100, "rowguard_grants_seats (key1, key2, principal, permission, granted_by, granted_at)", "'h' || (n % 3), n, 'user:direct', 'read', '', 0")
}

func engineOf(w *f.World) *engine.Engine {
	e, err := engine.Of(w.DB)
	w.Must(err)
	return e
}

func TestChosenShapesSelectTheRowsThatLookupsDo(t *testing.T) {
	subjects := []policy.Subject{
		{ID: "few"}, {ID: "all"}, {ID: "direct"}, {ID: "root"}, {ID: "team", Groups: []string{"g1", "g2"}}, {ID: "crowd"},
		{ID: "auditor", Roles: []string{"auditor"}, Attrs: map[string]any{"region": "r3"}},
	}
	for i := range 80 {
		subjects[5].Groups = append(subjects[5].Groups, fmt.Sprint("g", i))
	}
	f.Each(t, func(t *testing.T, w *f.World) {
		fill(w)
		read := func() map[string][]string {
			found := map[string][]string{}
			for _, s := range subjects {
				db := w.DB.WithContext(policy.WithSubject(context.Background(), s))
				for name, query := range map[string]*gorm.DB{
					"documents":    db.Model(&f.Document{}).Select("id").Order("id"),
					"page":         db.Model(&f.Document{}).Select("id").Order("id DESC").Limit(5),
					"in projects":  db.Model(&f.Document{}).Select("id").Order("id").Where("project_id IN ?", []int{1, 2, 3, 701, 702, 703, 704, 705, 706, 707, 708, 709, 710, 711, 712}),
					"folders":      db.Model(&f.Folder{}).Select("id").Order("id"),
					"in a folder":  db.Model(&f.Folder{}).Select("id").Order("id").Where("parent_id = ?", 80),
					"notes":        db.Model(&f.Note{}).Select("id").Order("id").Limit(300),
					"courses":      db.Model(&f.Course{}).Select("code").Order("code"),
					"seats":        db.Model(&f.Seat{}).Select("number").Order("number"),
					"count, notes": db.Model(&f.Note{}).Select("count(*)"),
				} {
					var rows []string
					w.Must(query.Scan(&rows).Error)
					found[s.ID+", "+name] = rows
				}
			}
			return found
		}
		chosen := read()
		engineOf(w).Env.Force(plan.Correlated)
		for name, want := range read() {
			if !slices.Equal(chosen[name], want) {
				t.Errorf("%s: %d rows, and with lookups %d", name, len(chosen[name]), len(want))
			}
		}
		for name, want := range map[string]int{"few, documents": 3, "few, courses": 4, "all, documents": 3000, "root, folders": 1500, "direct, seats": 1100, "team, in a folder": 2} {
			if len(chosen[name]) != want {
				t.Errorf("%s: %d rows, want %d", name, len(chosen[name]), want)
			}
		}
	})
}

func TestAPageStartsFromFewGrantsAndTestsRowsAgainstMany(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		fill(w)
		for user, fromGrants := range map[string]bool{"few": true, "all": false, "direct": false} {
			s, err := engine.From(w.As(user))
			w.Must(err)
			rows := compile.RowsOf(s.Catalog.Table("documents"), sqltext.Raw("d"))
			rows.Wanted = 10
			text, _, err := s.Permitted(rows, policy.Read).Render(sqltext.Numbered)
			w.Must(err)
			// Only a list that is sought by the index names the key without a guard around it.
			if got := regexp.MustCompile(`^\(*d..id. (= ANY\(ARRAY|IN \(SELECT)|OR d..id. (= ANY\(ARRAY|IN \(SELECT)`).MatchString(text); got != fromGrants {
				t.Errorf("%s got %s", user, text)
			}
		}
	})
}

func TestNoCacheOutlivesAGrantOrCrossesSubjects(t *testing.T) {
	f.Each(t, func(t *testing.T, w *f.World) {
		fill(w)
		few := w.As("few")
		w.Sees(few.Model(&f.Document{}), "id", "700", "1400", "2100")
		w.Sees(w.As("nobody").Model(&f.Document{}), "id")
		w.Must(w.System.Exec("UPDATE rowguard_grants_documents SET principal = 'user:nobody' WHERE key1 = 700 AND principal = 'user:few'").Error)
		w.Must(w.System.Exec("UPDATE rowguard_grants_documents SET expires_at = 1 WHERE key1 = 1400").Error)
		w.Sees(few.Model(&f.Document{}), "id", "2100")
		w.Sees(w.As("nobody").Model(&f.Document{}), "id", "700")
	})
}

func TestMergedRulesMatchOnlyWhatOneOfThemDoes(t *testing.T) {
	read := policy.Allow(policy.Read).To(policy.Authenticated)
	var rules []policy.Rule
	for i := range 40 { // enough for a list that is hashed
		rules = append(rules, read.When(policy.Eq("Pages", 100+i), policy.Eq("Status", "final")))
	}
	rules = append(rules,
		read.When(policy.Eq("Pages", 1), policy.Eq("Status", "draft")),
		read.When(policy.Eq("Pages", 2), policy.Eq("Status", "old")),
		read.When(policy.Eq("Region", "a"), policy.Gt("Pages", 500)),
		read.When(policy.Eq("Region", "b"), policy.Lt("Pages", 500)),
		policy.Allow(policy.Create).To(policy.Authenticated).When(policy.Eq("Pages", 3), policy.Eq("Status", "final")))
	o := f.Options{Policy: []*policy.Entity{policy.Protect(&f.Document{}).Rules(rules...)}}
	f.EachWith(t, o, func(t *testing.T, w *f.World) {
		w.Must(w.System.Create(&[]f.Document{
			{Title: "first", Pages: 100, Status: "final"}, {Title: "last", Pages: 139, Status: "final"}, {Title: "beyond", Pages: 140, Status: "final"},
			{Title: "draft", Pages: 1, Status: "draft"}, {Title: "crossed", Pages: 2, Status: "draft"}, {Title: "crossed", Pages: 100, Status: "old"},
			{Title: "long", Pages: 600, Region: "a"}, {Title: "crossed", Pages: 600, Region: "b"}, {Title: "crossed", Pages: 400, Region: "a"},
			{Title: "short", Pages: 400, Region: "b"}, {Title: "only create", Pages: 3, Status: "final"},
		}).Error)
		w.Sees(w.As("alice").Model(&f.Document{}), "title", "first", "last", "draft", "long", "short")
	})
}

type shelf struct {
	Code  string `gorm:"primaryKey"`
	Books []book `gorm:"foreignKey:ShelfCode"`
}

type book struct {
	ID        int64
	ShelfCode string `gorm:"type:text COLLATE NOCASE;index"`
}

func TestAChildsCollationLinksItToNoOtherParentInAnyShape(t *testing.T) {
	w := f.New(t, testdb.SQLite(t), f.Options{Models: []any{&shelf{}, &book{}}, Policy: []*policy.Entity{
		policy.Protect(&shelf{}).InstanceLevel().Propagate("Books").Rules(policy.Allow(policy.Create).To(policy.Authenticated)),
		policy.Protect(&book{}),
	}})
	w.Must(w.As("alice").Create(&shelf{Code: "a", Books: []book{{ID: 1}}}).Error)
	w.Must(w.As("mallory").Create(&shelf{Code: "A"}).Error)
	for _, shape := range plan.Shapes() {
		engineOf(w).Env.Force(shape)
		w.Sees(w.As("alice").Model(&book{}), "id", "1")
		w.Sees(w.As("mallory").Model(&book{}), "id")
		w.Sees(w.As("mallory").Model(&book{}).Where("shelf_code = ?", "A"), "id")
	}
}
