package paths_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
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

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// store is a migrated database, which can be put back to its seed.
type store struct {
	testdb.Database
	pool                         *sql.DB
	rowsSQL, keysSQL, contentSQL string
	seeded                       content
}

// world is a store with two handles of one configuration: db has the plugin, and plain does not.
type world struct {
	*store
	config    gorm.Config
	db, plain *gorm.DB
}

// each runs test on both databases, with PrepareStmt and SkipDefaultTransaction on and off.
func each(t *testing.T, test func(t *testing.T, w *world)) {
	t.Helper()
	t.Parallel()
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		s := newStore(t, d)
		for i, name := range []string{"default", "prepared", "skip", "prepared-skip"} {
			t.Run(name, func(t *testing.T) {
				w := &world{store: s, config: gorm.Config{
					PrepareStmt: i&1 != 0, SkipDefaultTransaction: i&2 != 0,
					NowFunc: func() time.Time { return time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC) },
				}}
				w.db, w.plain = guard(t, open(t, d, &w.config)), open(t, d, &w.config)
				s.reset(t)
				test(t, w)
			})
		}
	})
}

func open(t *testing.T, d testdb.Database, config *gorm.Config) *gorm.DB {
	t.Helper()
	db := d.Open(t, config)
	must(t, db.SetupJoinTable(&Team{}, "Skills", &TeamSkill{}))
	return db
}

func guard(t *testing.T, db *gorm.DB, more ...*policy.Entity) *gorm.DB {
	t.Helper()
	must(t, db.Use(gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, append(entities(), more...)...)))
	return db
}

func newStore(t *testing.T, d testdb.Database) *store {
	t.Helper()
	db := guard(t, open(t, d, nil))
	must(t, open(t, d, nil).AutoMigrate(models()...))
	must(t, db.Plugins["rowguard"].(*gormplugin.Guard).Migrate(t.Context()))
	pool, err := db.DB()
	must(t, err)
	s := &store{Database: d, pool: pool}

	all, err := db.Migrator().GetTables()
	must(t, err)
	all = append(tables(), slices.DeleteFunc(all, func(name string) bool { return !strings.HasPrefix(name, grantsOf) })...)
	var selects []string
	for _, table := range all {
		rows, err := pool.Query("SELECT * FROM " + table)
		must(t, err)
		columns, err := rows.Columns()
		must(t, errors.Join(err, rows.Close()))
		line, serial := "'"+table+"'", false
		for _, c := range columns {
			line += fmt.Sprintf(` || '|' || coalesce(CAST("%s" AS text), 'NULL')`, c)
			serial = serial || c == "id" && table != "comments"
		}
		selects = append(selects, "SELECT "+line+" FROM "+table)
		s.rowsSQL = "DELETE FROM " + table + ";" + s.rowsSQL
		if serial && d.Name == "postgres" {
			s.keysSQL += fmt.Sprintf("SELECT setval('%s_id_seq', %d);", table, firstKey-1)
		} else if serial {
			s.keysSQL += fmt.Sprintf("DELETE FROM sqlite_sequence WHERE name = '%s'; INSERT INTO sqlite_sequence VALUES ('%[1]s', %d);", table, firstKey-1)
		}
	}
	s.rowsSQL += seedRows + seedGrants()
	s.contentSQL = strings.Join(selects, " UNION ALL ")
	s.reset(t)
	s.seeded = s.content(t)
	return s
}

// exec runs a script in one transaction, out of GORM's sight.
func (s *store) exec(t *testing.T, script string) {
	t.Helper()
	_, err := s.pool.Exec("BEGIN;" + script + ";COMMIT")
	must(t, err)
}

func (s *store) reset(t *testing.T) {
	t.Helper()
	s.exec(t, s.rowsSQL+s.keysSQL)
}

// content is a sorted line for each row, of the form "table|column|column".
type content []string

func (s *store) content(t *testing.T) content {
	t.Helper()
	lines, err := column(s.pool.Query(s.contentSQL))
	must(t, err)
	slices.Sort(lines)
	return lines
}

func (c content) without(other content) content {
	return slices.DeleteFunc(slices.Clone(c), func(line string) bool { return slices.Contains(other, line) })
}

// changes lists the rows that differ from the seed, marked with + and -.
func (s *store) changes(t *testing.T) []string {
	t.Helper()
	now := s.content(t)
	var lines []string
	for _, line := range s.seeded.without(now) {
		lines = append(lines, "-"+line)
	}
	for _, line := range now.without(s.seeded) {
		lines = append(lines, "+"+line)
	}
	return lines
}

// unchanged fails the test unless err matches want, which may be nil, and the rows are as seeded.
func (s *store) unchanged(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("error = %v, want %v", err, want)
	}
	if changes := s.changes(t); len(changes) > 0 {
		t.Errorf("the database changed: %q", changes)
		s.reset(t)
	}
}

// changed fails the test unless err is nil and the changes start, one for one, as in want. It then undoes them.
func (s *store) changed(t *testing.T, err error, want ...string) {
	t.Helper()
	if changes := s.changes(t); err != nil || !slices.EqualFunc(changes, want, strings.HasPrefix) {
		t.Errorf("error = %v, changes = %q, want %q", err, changes, want)
	}
	s.reset(t)
}

func as(db *gorm.DB, user string, roles ...string) *gorm.DB {
	return db.WithContext(fixture.Context(user, roles...))
}

func system(db *gorm.DB) *gorm.DB { return db.WithContext(policy.AsSystem(context.Background())) }

func ctx(db *gorm.DB) context.Context { return db.Statement.Context }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

func isDenial(err error) bool { return errors.Is(err, policy.ErrForbidden) }
