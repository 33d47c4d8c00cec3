package paths_test

import (
	"errors"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func exec(text string) call { return func(db *gorm.DB) result { return done(db.Exec(text)) } }

func TestWritesThatCannotBeCheckedAreRefused(t *testing.T) {
	const wipe = "DELETE FROM tasks WHERE id = 3"
	two := "SELECT 1; " + wipe
	if testdb.CgoSQLite() { // this driver prepares only the first statement
		two = wipe + "; SELECT 1"
	}
	checkStopped(t, policy.ErrUnsupportedSQL, map[string]call{
		"a grant":                exec("INSERT INTO rowguard_grants_projects VALUES (2, 'everyone', 'read', NULL, '', 0)"),
		"sqlite: two statements": exec(two),
		"sqlite: REPLACE":        exec("REPLACE INTO tasks (id, team_id) VALUES (3, 1)"),
		"postgres: TRUNCATE":     exec("TRUNCATE tasks"),
		"postgres: DO":           exec("DO $$ BEGIN " + wipe + "; END $$"),
		"postgres: MERGE":        exec("MERGE INTO tasks USING tags ON tags.id = tasks.id WHEN MATCHED THEN DELETE"),
		"postgres: writing CTE": func(db *gorm.DB) result {
			return texts(db.Raw("WITH d AS (" + wipe + " RETURNING name) SELECT * FROM d"))
		},
		"sqlite: OR REPLACE": func(db *gorm.DB) result {
			return done(db.Clauses(clause.Insert{Modifier: "OR REPLACE"}).Create(&Task{ID: 3, TeamID: id(1)}))
		},
		"sqlite: UPDATE OR REPLACE": func(db *gorm.DB) result {
			return done(db.Clauses(clause.Update{Modifier: "OR REPLACE"}).Updates(&Team{ID: 1, Slug: "b-team"}))
		},
		"sqlite: an upsert without a target": func(db *gorm.DB) result {
			return done(db.Clauses(clause.OnConflict{DoUpdates: rename()}).Create(&Team{Slug: "b-team", Name: "x"}))
		},
	})
}

func TestOwnTablesAreForTheSystemOnly(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		const grants = grantsOf + "projects"
		for _, c := range []call{
			func(db *gorm.DB) result { return count(db.Table(grants)) },
			func(db *gorm.DB) result { return count(db.Table("rowguard_members")) },
			func(db *gorm.DB) result { return texts(db.Raw("SELECT principal FROM " + strings.ToUpper(grants))) },
			func(db *gorm.DB) result { return find[Tag](db, "EXISTS (SELECT 1 FROM "+grants+")") },
			func(db *gorm.DB) result {
				return done(db.Table(grants).Where("principal = 'x'").Update("permission", "owner"))
			},
			func(db *gorm.DB) result { return done(db.Table("rowguard_audit").Where("1 = 1").Delete(nil)) },
		} {
			w.unchanged(t, c(as(w.db, "root", "root")).err, policy.ErrUnsupportedSQL)
			w.unchanged(t, c(w.db).err, policy.ErrUnsupportedSQL)
			must(t, c(system(w.db)).err)
		}
	})
}

func TestTheMigratorNeedsTheSystem(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		type task struct {
			Task
			Extra int
		}
		for _, db := range []*gorm.DB{w.db, as(w.db, "alice")} {
			m := db.Table("tasks").Migrator()
			for name, err := range map[string]error{
				"AutoMigrate": db.AutoMigrate(&task{}),
				"AddColumn":   m.AddColumn(&task{}, "Extra"),
				"DropColumn":  m.DropColumn(&Task{}, "Name"),
				"RenameTable": db.Migrator().RenameTable("tasks", "open_tasks"),
				"DropTable":   db.Migrator().DropTable(&Task{}),
				"CreateView":  db.Migrator().CreateView("open_tasks", gorm.ViewOption{Query: w.db.Model(&Task{})}),
			} {
				if err == nil || !strings.Contains(err.Error(), "AsSystem") {
					t.Errorf("%s: error = %v, want one that names AsSystem", name, err)
				}
			}
			if !db.Migrator().HasTable(&Task{}) || db.Migrator().HasColumn(&task{}, "Extra") {
				t.Error("the table has changed")
			}
			w.unchanged(t, db.AutoMigrate(&Entry{}, &Book{}), nil)
		}
		w.unchanged(t, system(w.db).AutoMigrate(&Task{}), nil)
	})
}

// finalDocument is a view.
type finalDocument struct {
	ID     int64
	Title  string
	Region string
}

func TestAViewIsProtectedByItsOwnRules(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.exec(t, "DROP VIEW IF EXISTS final_documents; CREATE VIEW final_documents AS SELECT id, title, region FROM documents WHERE status = 'final'")
		db := guard(t, open(t, w.Database, &w.config),
			policy.Protect(&finalDocument{}).Rules(policy.Allow(policy.Read).To(policy.Role("visitor")).When(policy.Ne("Region", "secret"))))
		sees(t, as(db, "dave", "visitor").Model(&finalDocument{}).Select("title"), "b-two", "shared")
		sees(t, as(db, "dave").Raw("SELECT title FROM final_documents"))
		w.unchanged(t, find[finalDocument](db).err, policy.ErrNoSubject)
		// A view that the policy does not name is out of reach.
		sees(t, as(w.db, "dave").Raw("SELECT title FROM final_documents"), "a-two", "b-two", "shared")
	})
}

// failsOn gives a condition that holds where a document's region is 7, and fails where it is no number.
func (w *world) failsOn() string {
	if w.Name == "sqlite" {
		return "json_extract(region, '$') = 7"
	}
	return "CAST(region AS integer) = 7"
}

func TestAHiddenValueCannotMakeAStatementFail(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		conditions := []string{w.failsOn()}
		if w.Name == "postgres" {
			conditions = append(conditions, "10 / pages = 5", "sqrt(pages - 1) = 1")
		}
		check := func(db *gorm.DB) error {
			for _, condition := range conditions {
				sees(t, docs(db).Select("title").Where(condition), "b-one")
				if r := find[Document](db, condition); r.err != nil || r.rows != 1 {
					t.Errorf("%s: got %v", condition, r)
				}
			}
			return errors.Join(
				docs(db).Where(w.failsOn()).Update("pages", 1).Error,
				docs(db).Where(w.failsOn()).Update("folder_id", 3).Error,
				db.Where(w.failsOn()).Delete(&Document{}).Error,
			)
		}
		for _, condition := range conditions {
			if r := find[Document](w.plain, condition); r.err == nil {
				t.Fatalf("%s proves nothing: it does not fail on all rows", condition)
			}
		}
		bob := as(w.db, "bob")
		w.changed(t, check(bob), "-documents|3|", "+documents|3|b-one|draft|7|1|2|3|2030")
		w.changed(t, bob.Transaction(check), "-documents|3|", "+documents|3|b-one|draft|7|1|2|3|2030")

		alice := as(w.db, "alice")
		for _, err := range []error{find[Document](alice, w.failsOn()).err, alice.Where(w.failsOn()).Delete(&Document{}).Error} {
			if err == nil || strings.Contains(err.Error(), "rowguard") {
				t.Errorf("a readable value gives %v, want the database's own error", err)
			}
		}
	})
}

func TestALongRiskyReadStreamsInATransaction(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		const long = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1500) SELECT name FROM n, projects"
		w.changed(t, as(w.db, "bob").Transaction(func(tx *gorm.DB) error {
			names, err := column(tx.Raw(long).Rows())
			if len(names) != 1500 {
				t.Errorf("got %d rows", len(names))
			}
			return errors.Join(err, logEntry(tx))
		}), "+entries|")
	})
}
