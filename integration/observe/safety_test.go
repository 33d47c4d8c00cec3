package observe_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// checkedBy is the usual policy, in which a condition decides who reads books.
func checkedBy(condition func(ctx context.Context) string) fixture.Options {
	all := entities()
	all[2] = policy.Protect(&Book{}).InstanceLevel().CustomSQL(func(ctx context.Context, _ policy.SQLRequest) (policy.SQLCheck, error) {
		return policy.SQLCheck{Narrow: policy.SQL(condition(ctx))}, nil
	})
	return fixture.Options{Policy: all}
}

// eachWay runs work as ann on the pool, and between two inserts in each kind of transaction. Both must be kept.
func (l *library) eachWay(work func(db *gorm.DB)) {
	l.oneConnection()
	db, genres := as(l.DB, "ann"), int64(1)
	between := func(tx *gorm.DB) error {
		tx = tx.Session(&gorm.Session{NewDB: true})
		l.Must(tx.Exec("INSERT INTO genres (id) VALUES (?)", genres+1).Error)
		work(tx)
		genres += 2
		return tx.Exec("INSERT INTO genres (id) VALUES (?)", genres).Error
	}
	l.Must(between(db))
	l.Must(db.Transaction(between))
	l.Must(db.Session(&gorm.Session{PrepareStmt: true}).Transaction(between))
	l.Must(db.Connection(between))
	l.Must(db.Connection(func(tx *gorm.DB) error {
		return errors.Join(tx.Exec("BEGIN").Error, between(tx), tx.Exec("COMMIT").Error)
	}))
	var kept int64
	if l.Must(l.DB.Model(&Genre{}).Count(&kept).Error); kept != genres {
		l.t.Errorf("%d genres were kept, want %d", kept, genres)
	}
}

func TestAFailedComparisonReachesNeitherTheApplicationNorTheLog(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		// Each database quotes the title in its error.
		failing := map[string]string{"postgres": "CAST({row}.title AS integer) > 0", "sqlite": "json_extract('{}', {row}.title) IS NULL"}[d.Name]
		l := newLibrary(t, d, checkedBy(func(context.Context) string { return failing }))
		l.eachWay(func(db *gorm.DB) { l.finds("not compared Book 0>0", func() { l.list(db) }) })
		if l.wantLogged("secret", 0); len(l.events) > 0 || len(l.Guard.Observations().Ready(0, 1)) > 0 {
			t.Errorf("events %v, ready %v; want neither", l.events, l.Guard.Observations().Ready(0, 1))
		}
	})
}

func TestAComparisonLeavesEachKindOfTransactionAsItWas(t *testing.T) {
	eachLibrary(t, fixture.Options{}, func(l *library) {
		l.eachWay(func(db *gorm.DB) {
			l.finds("changed Shelf 3>2", func() { l.Sees(db.Model(&Shelf{}), "id", "1", "2", "3") })
			if l.Database.Name == "postgres" {
				l.Sees(db.Table("pg_settings").Where("name = 'statement_timeout'"), "setting", "0")
			}
		})
	})
}

func TestAComparisonSeesWhatItsTransactionHasWritten(t *testing.T) {
	eachLibrary(t, fixture.Options{}, func(l *library) {
		l.Must(as(l.DB, "cy").Transaction(func(tx *gorm.DB) error {
			l.Must(tx.WithContext(policy.AsSystem(context.Background())).Exec("UPDATE books SET banned = false").Error)
			l.finds("", func() { l.list(tx) })
			return nil
		}))
	})
}

func TestACallerThatGivesUpDuringAComparisonKeepsItsTransaction(t *testing.T) {
	var cancel context.CancelFunc
	eachLibrary(t, checkedBy(func(context.Context) string { cancel(); return "{row}.id > 1" }), func(l *library) {
		l.eachWay(func(db *gorm.DB) {
			var ctx context.Context
			ctx, cancel = context.WithCancel(db.Statement.Context)
			l.finds("", func() {
				if err := db.WithContext(ctx).Find(&[]Book{}).Error; !errors.Is(err, context.Canceled) {
					l.t.Errorf("got %v, want the context's error", err)
				}
			})
		})
	})
}

func TestASlowComparisonLeavesTheCallerItsTime(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t), checkedBy(func(context.Context) string { return "pg_sleep(600) IS NOT NULL" }))
	ctx, cancel := context.WithTimeout(as(l.DB, "ann").Statement.Context, 6*time.Second)
	defer cancel()
	l.Must(l.DB.WithContext(ctx).Transaction(func(tx *gorm.DB) error { l.list(tx); return nil }))
	l.wantLogged("ran out of time", 1)
}

func TestASlowCustomCheckIsNotAskedAgainOnceTimeIsUp(t *testing.T) {
	var asked int
	all := entities()
	all[2] = policy.Protect(&Book{}).InstanceLevel().Custom(func(context.Context, policy.Request) (bool, error) {
		asked++
		time.Sleep(time.Second) // a quarter of the caller's time
		return true, nil
	})
	eachLibrary(t, fixture.Options{Policy: all}, func(l *library) {
		asked = 0
		ctx, cancel := context.WithTimeout(as(l.DB, "ann").Statement.Context, 4*time.Second)
		defer cancel()
		l.Must(l.DB.WithContext(ctx).Transaction(func(tx *gorm.DB) error { l.list(tx); return nil }))
		if l.wantLogged("ran out of time", 1); asked > 1 {
			l.t.Errorf("the check was asked %d times", asked)
		}
	})
}

func TestAVolatileFunctionRunsOnce(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t), fixture.Options{})
	l.Must(l.System.Exec("CREATE SEQUENCE tickets").Error)
	l.Must(l.System.Exec("CREATE VIEW ticket AS SELECT nextval('tickets') AS n").Error)
	for i, c := range []struct{ user, sql, want string }{
		{"bob", "SELECT nextval('tickets') FROM books WHERE id = 2", ""},
		{"bob", "SELECT nextval('tickets') FROM books WHERE id = 1", "denied Book 0>0"},
		{"bob", "SELECT nextval('tickets') FROM books WHERE title = 'secret-d'", "not compared Book 0>0"},
		{"ann", "SELECT currval('tickets') FROM books WHERE id = 2 AND nextval('tickets') > 0", ""},
		{"bob", "SELECT n FROM ticket, books WHERE id = 2", "not compared Book 0>0"},
	} {
		l.finds(c.want, func() {
			var n int
			if l.Must(as(l.DB, c.user).Raw(c.sql).Scan(&n).Error); n != i+1 {
				t.Errorf("%s: got ticket %d, want %d", c.sql, n, i+1)
			}
		})
	}
}

func TestWhatCannotRunTwiceIsQuietOnlyIfItMeetsNothingHidden(t *testing.T) {
	eachLibrary(t, fixture.Options{}, func(l *library) {
		for _, c := range []struct{ user, sql, want string }{
			{"ann", "SELECT id FROM books ORDER BY random() LIMIT 1", ""},
			{"bob", "SELECT id FROM books WHERE author_id > 1 ORDER BY random()", ""},
			{"bob", "SELECT id FROM books ORDER BY random()", "not compared Book 0>0"},
			{"cy", "SELECT login FROM authors ORDER BY random()", ""},
			{"cy", "SELECT salary FROM authors ORDER BY random()", "not compared Author 0>0"},
		} {
			l.finds(c.want, func() { l.Must(as(l.DB, c.user).Exec(c.sql).Error) })
		}
		for user, want := range map[string]string{"ann": "", "bob": "not compared Book 0>0"} {
			l.finds(want, func() {
				l.Must(as(l.DB, user).Model(&Keeper{ID: 1}).Update("login", gorm.Expr("login || (SELECT max(title) FROM books)")).Error)
			})
		}
		l.Sees(l.DB.Model(&Keeper{}), "login", "bobsecret-dsecret-d", "bob")
	})
}

func TestAComparisonTakesNoLockAndWaitsForNone(t *testing.T) {
	l := newLibrary(t, testdb.Postgres(t), fixture.Options{})
	other := l.System.Begin()
	defer other.Rollback()
	l.Must(other.Exec("SELECT 1 FROM books WHERE id = 3 FOR UPDATE").Error)
	l.Must(as(l.DB, "bob").Transaction(func(tx *gorm.DB) error {
		// The enforced answer would have books 2 and 3.
		l.finds("changed Book 2>2", func() { l.Must(tx.Exec("SELECT b.id FROM books b ORDER BY id FOR NO KEY UPDATE OF b LIMIT 2").Error) })
		if err := other.Exec("SELECT 1 FROM books WHERE id = 1 FOR UPDATE NOWAIT").Error; err == nil || !strings.Contains(err.Error(), "55P03") {
			t.Errorf("the application's own lock: got %v, want it held", err)
		}
		return nil
	}))
}

func TestTheHookCanUseTheOnlyConnection(t *testing.T) {
	var l *library
	hook := func(context.Context, gormplugin.Event) { l.Must(l.DB.Create(&Genre{ID: 2}).Error) }
	eachLibrary(t, fixture.Options{Guard: gormplugin.Config{OnDenial: hook}}, func(made *library) {
		l = made
		l.oneConnection()
		l.Must(as(l.DB, "bob").First(&Book{}, 1).Error)
		l.Sees(l.DB.Model(&Genre{}), "id", "1", "2")
	})
}
