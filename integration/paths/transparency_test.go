package paths_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

// tap is a real driver's connections, with a log of what they are asked to do.
type tap struct {
	driver driver.Driver
	dsn    string
	log    strings.Builder
}

func (t *tap) Driver() driver.Driver { return t.driver }

func (t *tap) Connect(context.Context) (driver.Conn, error) {
	conn, err := t.driver.Open(t.dsn)
	return &tappedConn{conn, t}, err
}

type tappedConn struct {
	driver.Conn
	tap *tap
}

func (c *tappedConn) note(v ...any) { fmt.Fprintln(&c.tap.log, v...) }

func (c *tappedConn) Prepare(text string) (driver.Stmt, error) {
	return &tappedStmt{conn: c, text: text}, nil
}

func (c *tappedConn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	c.note("BEGIN")
	tx, err := c.Conn.(driver.ConnBeginTx).BeginTx(ctx, opts)
	return tappedTx{tx, c}, err
}

type tappedTx struct {
	tx   driver.Tx
	conn *tappedConn
}

func (t tappedTx) Commit() error   { t.conn.note("COMMIT"); return t.tx.Commit() }
func (t tappedTx) Rollback() error { t.conn.note("ROLLBACK"); return t.tx.Rollback() }

type tappedStmt struct {
	driver.Stmt // for the methods that database/sql no longer calls
	conn        *tappedConn
	text        string
}

func (*tappedStmt) Close() error  { return nil }
func (*tappedStmt) NumInput() int { return -1 }

func (s *tappedStmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	s.conn.note("exec", s.text, args)
	return s.conn.Conn.(driver.ExecerContext).ExecContext(ctx, s.text, args)
}

func (s *tappedStmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	s.conn.note("query", s.text, args)
	return s.conn.Conn.(driver.QueryerContext).QueryContext(ctx, s.text, args)
}

func (w *world) tapped(t *testing.T) (*gorm.DB, *tap) {
	t.Helper()
	tap := &tap{driver: w.pool.Driver(), dsn: w.DSN}
	pool := sql.OpenDB(tap)
	t.Cleanup(func() { must(t, pool.Close()) })
	dialector := gorm.Dialector(&sqlite.Dialector{Conn: pool})
	if w.Name == "postgres" {
		dialector = postgres.New(postgres.Config{Conn: pool})
	}
	config := w.config
	config.Logger = logger.Discard
	db, err := gorm.Open(dialector, &config)
	must(t, err)
	must(t, db.SetupJoinTable(&Team{}, "Skills", &TeamSkill{}))
	return db, tap
}

func TestUnprotectedModelsSendTheSameSQL(t *testing.T) {
	shelf := func(db *gorm.DB, association string) *gorm.Association {
		return db.Model(&Shelf{ID: 1}).Association(association)
	}
	script := []call{
		func(db *gorm.DB) result {
			return with(db.Create, Shelf{Name: "documents", Books: []Book{{}, {}}, Tags: []Tag{{ID: 1}, {}}})
		},
		func(db *gorm.DB) result { b := make([]Book, 3); return done(db.CreateInBatches(b, 2), b) },
		func(db *gorm.DB) result { return with(db.Create, Book{ID: 1}) },
		func(db *gorm.DB) result { return with(db.Save, Shelf{ID: 50}) },
		func(db *gorm.DB) result { return with(db.Save, []Book{{ID: 1}, {}}) },
		func(db *gorm.DB) result { return with(db.Updates, Shelf{ID: 1, Documents: 9, Books: []Book{{}}}) },
		func(db *gorm.DB) result {
			return find[Shelf](byID(db).Preload("Books", byID).Preload("Tags"), "documents > ?", 0)
		},
		func(db *gorm.DB) result {
			return first[Book](db, "shelf_id IN (?)", db.Model(&Shelf{}).Select("id").Where("documents = ?", 9))
		},
		func(db *gorm.DB) result { return first[Book](db, 99) },
		func(db *gorm.DB) result { return failed(shelf(db, "Books").Replace(&Book{})) },
		func(db *gorm.DB) result { return failed(shelf(db, "Tags").Append(&Tag{ID: 2})) },
		func(db *gorm.DB) result { return done(db.Select("Books").Delete(&Shelf{ID: 1})) },
		func(db *gorm.DB) result { var b []Book; return done(db.Clauses(clause.Returning{}).Delete(&b, 2), &b) },
		func(db *gorm.DB) result {
			return got(gorm.G[Book](db).Where("id > ?", 0).Update(ctx(db), "title", "x"))
		},
		func(db *gorm.DB) result {
			return failed(db.Transaction(func(tx *gorm.DB) error {
				return errors.Join(logEntry(tx), tx.Transaction(func(tx *gorm.DB) error { return errors.Join(logEntry(tx), sql.ErrNoRows) }))
			}))
		},
		func(db *gorm.DB) result {
			return failed(on(db, "Book.AfterCreate", func(*gorm.DB) error { return sql.ErrNoRows }).Create(&Book{}).Error)
		},
		// Hand-written SQL that only spells the name of a protected table.
		func(db *gorm.DB) result { return texts(db.Raw("select  'FROM documents' /* projects */ AS tasks\n;")) },
		func(db *gorm.DB) result {
			return texts(db.Raw(`SELECT documents.documents FROM shelves AS documents -- notes`))
		},
		func(db *gorm.DB) result {
			return texts(db.Raw("WITH documents AS (SELECT 1 AS n) SELECT n FROM documents"))
		},
		exec("UPDATE shelves SET documents = documents + 1"),
		exec("INSERT INTO shelves (documents, name) SELECT documents, 'projects' FROM shelves WHERE id = 2"),
		exec("CREATE TABLE scratch (documents integer, notes text)"),
		exec("CREATE INDEX scratch_notes ON scratch (notes)"),
		exec("DROP TABLE scratch"),
		exec("this is not SQL"),
	}
	savepoints := regexp.MustCompile(`sp\d+`)
	each(t, func(t *testing.T, w *world) {
		run := func(db *gorm.DB, tap *tap) string {
			tap.log.Reset()
			e := w.observe(t, db, func(db *gorm.DB) result {
				for _, c := range script {
					fmt.Fprintln(&tap.log, c(db))
				}
				return result{}
			})
			return savepoints.ReplaceAllString(tap.log.String(), "sp") + e.String()
		}
		want := run(w.tapped(t))
		if n := strings.Count(want, "\nexec ") + strings.Count(want, "\nquery "); n < len(script) {
			t.Fatalf("the driver saw only %d statements", n)
		}
		db, tap := w.tapped(t)
		guard(t, db)
		same(t, "no subject", run(db, tap), want)
		same(t, "bob", run(as(db, "bob"), tap), want)
	})
}

func TestRootMeetsTheDatabasesOwnErrors(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		for _, c := range []call{
			func(db *gorm.DB) result { return with(db.Create, Team{Slug: "a-team", Tasks: []Task{{}}}) },
			func(db *gorm.DB) result { return with(db.Create, []Team{}) },
			func(db *gorm.DB) result { return with(db.Save, Team{ID: 1, Slug: "b-team"}) },
			func(db *gorm.DB) result { return with(db.Save, []Team{{ID: 1, Slug: "b-team"}}) },
			func(db *gorm.DB) result { return done(docs(db).Where("id = 1").Update("nonsense", 1)) },
			func(db *gorm.DB) result { return find[Document](db, "nonsense = 1") },
			func(db *gorm.DB) result { return first[Document](db, 99) },
			func(db *gorm.DB) result { return first[Document](db, w.failsOn()) },
			func(db *gorm.DB) result { return done(db.Where(w.failsOn()).Delete(&Document{})) },
			func(db *gorm.DB) result { return failed(db.Model(&Team{}).Association("Skills").Clear()) },
		} {
			want := w.observe(t, w.plain, c)
			if strings.HasSuffix(want.result, "error <nil>") {
				t.Fatalf("the case proves nothing: without the plugin it gives %v", want)
			}
			same(t, "root", w.observe(t, as(w.db, "root", "root"), c).String(), want.String())
		}
	})
}
