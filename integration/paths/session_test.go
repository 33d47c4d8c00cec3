package paths_test

import (
	"errors"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func TestAChainKeepsNoEarlierSubjectsFilter(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		chain := as(w.db, "alice").Model(&Project{}).Where("id < ?", 3)
		must(t, count(chain).err)
		sees(t, chain.WithContext(fixture.Context("bob")).Select("name"), "b-main")
		sees(t, chain.Select("name"), "a-main")
	})
}

func TestAWriteWithoutAConditionIsStillRefused(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		bob := as(w.db, "bob")
		_, generic := gorm.G[Task](bob).Delete(ctx(bob))
		for _, err := range []error{
			bob.Model(&Task{}).Update("name", "x").Error,
			bob.Delete(&Project{}).Error,
			bob.Scopes(gormplugin.Permitted(policy.Delete)).Delete(&Task{}).Error,
			generic,
		} {
			w.unchanged(t, err, gorm.ErrMissingWhereClause)
		}
		w.changed(t, bob.Session(&gorm.Session{AllowGlobalUpdate: true}).Delete(&Task{}).Error, "-tasks|3|")
	})
}

func TestOneRowThatIsOnlyReadableStopsAWrite(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		for _, c := range []call{
			func(db *gorm.DB) result { return done(docs(db).Where("status = 'final'").Update("pages", 1)) },
			func(db *gorm.DB) result { return done(docs(db).Where("status = 'final'").Update("folder_id", 3)) },
			func(db *gorm.DB) result { return done(db.Delete(&Document{}, "status = 'final'")) },
			func(db *gorm.DB) result { return done(db.Select("Cover").Delete(&[]Document{{ID: 5}, {ID: 7}})) },
		} {
			w.stopped(t, as(w.db, "bob"), c, policy.ErrForbidden)
			w.changed(t, c(as(w.db, "bob").Scopes(gormplugin.Permitted(policy.Delete))).err, "-documents|7|", "+documents|7|")
		}
	})
}

func TestPermittedNarrowsAList(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		bob, editable := as(w.db, "bob"), gormplugin.Permitted(policy.Update)
		sees(t, docs(bob).Scopes(editable).Select("title").Where("id = 5").Or("id = 3"), "b-one")
		sees(t, bob.Table("documents d").Scopes(editable).Select("title"), "b-one", "b-two")
		sees(t, docs(bob).Select("title").Where("id NOT IN (?)", docs(bob).Scopes(editable).Select("id")), "shared")
		sees(t, bob.Scopes(editable).Raw("SELECT title FROM documents"), "b-one", "b-two")

		narrow := gormplugin.PermittedClause(policy.Update)
		others, err := gorm.G[Document](bob).Where("id NOT IN (?)", gorm.G[Document](bob, narrow).Select("id")).Find(ctx(bob))
		if err != nil || len(others) != 1 || others[0].Title != "shared" {
			t.Errorf("generic: %v, %v", others, err)
		}
		var linked []Document
		if err := bob.Scopes(editable).Model(&Project{ID: 1}).Association("Documents").Find(&linked); err != nil || len(linked) != 0 {
			t.Errorf("association: %v, %v", linked, err)
		}
		// It is about the statement's own model, not what that joins or preloads.
		w.exec(t, grantSQL("sponsors", "1", "bob", policy.Read))
		for _, tx := range []*gorm.DB{bob.Preload("Sponsor"), bob.Joins("Sponsor")} {
			var team Team
			if err := tx.Scopes(editable).Take(&team).Error; err != nil || team.Sponsor == nil {
				t.Errorf("team = %v, %v", team, err)
			}
		}
		for _, r := range []result{find[Tag](bob.Scopes(editable)), find[Document](bob.Scopes(gormplugin.Permitted("typo")))} {
			if !errors.Is(r.err, policy.ErrInvalid) {
				t.Errorf("got %v, want ErrInvalid", r)
			}
		}
	})
}

func TestTheSoftDeleteColumnNeedsDelete(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		editor := as(w.db, "erin", "editor")
		hide := func(db *gorm.DB) result { return done(db.Model(&Document{ID: 4}).Update("deleted_at", db.NowFunc())) }
		for _, c := range []call{
			hide,
			func(db *gorm.DB) result { return done(db.Delete(&Document{ID: 4})) },
			func(db *gorm.DB) result {
				return done(db.Unscoped().Save(&Document{ID: 6, Status: "draft", ProjectID: id(1)}))
			},
		} {
			w.stopped(t, editor, c, policy.ErrForbidden)
		}
		w.changed(t, editor.Model(&Document{ID: 4}).Update("pages", 1).Error, "-documents|4|", "+documents|4|")

		w.exec(t, grantSQL("documents", "4", "dave", policy.Delete))
		if err := as(w.db, "dave").Model(&Document{ID: 4}).Updates(map[string]any{"deleted_at": w.db.NowFunc(), "title": "x"}).Error; !isDenial(err) {
			t.Errorf("delete alone changed another column: %v", err)
		}
		w.changed(t, hide(as(w.db, "dave")).err, "-documents|4|", "+documents|4|a-loose|", "+"+grantsOf)
	})
}

func TestASubqueryActsAsTheOuterStatementsSubject(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		over := func(outer, inner *gorm.DB) *gorm.DB {
			return outer.Table("(?) AS u", inner.Model(&Project{}).Where("id < ?", 3)).Select("name").Where("id > ?", 0)
		}
		alice, bob := as(w.db, "alice"), as(w.db, "bob")
		sees(t, over(bob, alice), "b-main")
		sees(t, over(bob, system(w.db)), "b-main")
		sees(t, over(system(w.db), w.db), "a-main", "b-main")
		// Where the outer statement has none, the subquery's own counts.
		sees(t, over(w.db, bob), "b-main")
		sees(t, over(system(w.db), bob), "b-main")
		w.unchanged(t, texts(over(w.db, system(w.db))).err, policy.ErrNoSubject)
		w.unchanged(t, w.db.Where("id NOT IN (?)", docs(w.db).Select("id")).Delete(&Book{}).Error, policy.ErrNoSubject)
		w.changed(t, system(w.db).Where("team_id IN (?)", bob.Model(&Team{}).Select("id")).Delete(&Task{}).Error, "-tasks|3|")
		if r := texts(over(w.plain, bob)); r.err == nil {
			t.Errorf("a handle without the plugin ran Bob's subquery unfiltered: %v", r)
		}
	})
}

func TestNestedTransactionsRollBackByThemselves(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		for _, db := range []*gorm.DB{w.db, as(w.db, "alice")} {
			w.changed(t, db.Transaction(func(tx *gorm.DB) error {
				must(t, logEntry(tx))
				err := tx.Transaction(func(tx *gorm.DB) error {
					must(t, as(tx, "alice").Create(&Project{}).Error)
					return intrude(as(tx, "alice"))
				})
				if !isDenial(err) {
					t.Errorf("error = %v", err)
				}
				return nil
			}), "+entries|101|")
		}
		tx := as(w.db, "alice").Begin()
		must(t, tx.SavePoint("documents").Error)
		must(t, tx.Create(&Project{}).Error)
		must(t, tx.RollbackTo("documents").Error)
		w.unchanged(t, tx.Commit().Error, nil)
	})
}

func TestAConnectionStaysPinnedThroughWrites(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		pool, err := w.db.DB()
		must(t, err)
		pool.SetMaxOpenConns(1) // a statement sent anywhere else would wait for ever
		w.changed(t, as(w.db, "alice").Connection(func(conn *gorm.DB) error {
			conn = conn.Session(&gorm.Session{NewDB: true})
			if err := intrude(conn); !isDenial(err) {
				t.Errorf("error = %v", err)
			}
			return errors.Join(conn.Create(&Task{TeamID: id(1)}).Error, conn.Delete(&Task{ID: 1}).Error)
		}), "-tasks|1|", "+tasks|101|")
	})
}

func TestADenialOfALaterBatchUndoesAllInATransaction(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		create := func(db *gorm.DB) error { return db.CreateInBatches([]Task{{TeamID: id(1)}, {TeamID: id(2)}}, 1).Error }
		alice := as(w.db, "alice")
		w.unchanged(t, alice.Transaction(create), policy.ErrForbidden)
		err := create(alice)
		if !w.config.SkipDefaultTransaction {
			w.unchanged(t, err, policy.ErrForbidden)
			return
		}
		// Each batch is then a call of its own.
		if sees(t, w.plain.Model(&Task{}).Select("team_id").Where("id >= ?", firstKey), "1"); !isDenial(err) {
			t.Errorf("error = %v", err)
		}
	})
}

func TestADryRunIsFilteredAndWritesNothing(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		bob := as(w.db, "bob")
		text := bob.ToSQL(func(tx *gorm.DB) *gorm.DB { return tx.Model(&Project{}).Select("name").Find(&[]Project{}) })
		if w.Name == "sqlite" { // GORM explains strings in double quotes
			text = strings.ReplaceAll(text, `"`, "'")
		}
		sees(t, w.plain.Raw(text), "b-main")

		dry := bob.Session(&gorm.Session{DryRun: true})
		update := dry.Model(&Task{}).Where("name LIKE ?", "%plan").Update("name", "x")
		for _, tx := range []*gorm.DB{
			update,
			dry.Create(&Project{Documents: []Document{{}}}),
			dry.Save(&[]Team{{ID: 2}}),
			dry.Save(&Team{ID: 2}),
			dry.Select(clause.Associations).Delete(&Document{ID: 3}),
		} {
			if w.unchanged(t, tx.Error, nil); tx.Statement.SQL.Len() == 0 {
				t.Error("there is no SQL")
			}
		}
		_, err := w.pool.Exec(update.Statement.SQL.String(), update.Statement.Vars...)
		w.changed(t, err, "-tasks|3|", "+tasks|3|")

		if tx := w.db.Session(&gorm.Session{DryRun: true}).Find(&[]Project{}); !errors.Is(tx.Error, policy.ErrNoSubject) || tx.Statement.SQL.Len() > 0 {
			t.Errorf("without a subject: %q, %v", tx.Statement.SQL.String(), tx.Error)
		}
	})
}

func TestTranslatedErrorsAreKept(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		config := w.config
		config.TranslateError = true
		alice := as(guard(t, open(t, w.Database, &config)), "alice")
		w.unchanged(t, alice.Create(&Team{Slug: "a-team"}).Error, gorm.ErrDuplicatedKey)
		w.unchanged(t, alice.Save(&[]Team{{ID: 1, Slug: "b-team"}}).Error, gorm.ErrDuplicatedKey)
		w.unchanged(t, alice.Model(&Team{ID: 1}).Update("slug", "b-team").Error, gorm.ErrDuplicatedKey)
		hidden, absent := intrude(alice), alice.Create(&Document{ProjectID: id(99)}).Error
		if w.unchanged(t, absent, policy.ErrForbidden); hidden.Error() != absent.Error() {
			t.Errorf("a hidden parent gives %q, and an absent one %q", hidden, absent)
		}
	})
}
