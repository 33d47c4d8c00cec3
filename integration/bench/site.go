package main

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/glebarez/sqlite"
	"github.com/jackc/pgx/v5"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

// dataset is a schema, or a SQLite file, and how to fill it.
type dataset struct {
	name   string
	sqlite bool
	policy func() []*policy.Entity
	// tables runs before rowguard's tables are made, and grants after.
	tables, grants []string
}

// site is a loaded data set.
type site struct {
	dataset
	// guarded and plain share one connection, whose statements sent counts on PostgreSQL.
	guarded, plain *gorm.DB
	guard          *gormplugin.Guard
	sent           tally
	// unprepared plans each statement anew, as suits SQL with keys in its text.
	unprepared *gorm.DB
	// admin has no time limit.
	admin *gorm.DB
}

// open loads d unless an earlier section or run has.
func (b *bench) open(d dataset) (*site, error) {
	if s := b.sites[d.name]; s != nil {
		return s, nil
	}
	s := &site{dataset: d}
	connect := b.connectPostgres
	if d.sqlite {
		connect = b.connectSQLite
	}
	if err := connect(s); err != nil {
		return nil, err
	}
	if !s.admin.Migrator().HasTable("loaded") {
		b.progress("loading %s", d.name)
		if err := s.load(); err != nil {
			return nil, fmt.Errorf("load %s: %w", d.name, err)
		}
	}
	var err error
	if s.guarded, s.guard, err = s.protect(s.plain); err != nil {
		return nil, err
	}
	b.sites[d.name] = s
	return s, nil
}

func (b *bench) connectPostgres(s *site) error {
	for handle, adjust := range map[**gorm.DB]func(*pgx.ConnConfig){
		&s.plain:      func(c *pgx.ConnConfig) { c.Tracer = &s.sent },
		&s.unprepared: func(c *pgx.ConnConfig) { c.DefaultQueryExecMode = pgx.QueryExecModeExec },
		&s.admin:      withoutTimeout,
	} {
		pool, err := b.connect(s.name, adjust)
		if err != nil {
			return err
		}
		if *handle, err = s.over(pool); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) connectSQLite(s *site) error {
	dir, err := os.MkdirTemp("", "rowguard-bench-")
	if err != nil {
		return err
	}
	b.closers = append(b.closers, func() error { return os.RemoveAll(dir) })
	pool, err := sql.Open(sqlite.DriverName, filepath.Join(dir, "bench.db")+"?_pragma=synchronous(off)&_pragma=cache_size(-200000)")
	if err != nil {
		return err
	}
	b.closers = append(b.closers, pool.Close)
	pool.SetMaxOpenConns(1)
	s.plain, err = s.over(pool)
	s.unprepared, s.admin = s.plain, s.plain
	return err
}

// over returns a new handle, with no plugin, on pool.
func (s *site) over(pool gorm.ConnPool) (*gorm.DB, error) {
	dialector := postgres.New(postgres.Config{Conn: pool})
	if s.sqlite {
		dialector = sqlite.New(sqlite.Config{Conn: pool})
	}
	return gorm.Open(dialector, &gorm.Config{Logger: logger.Discard})
}

// protect returns a handle with a new guard, on the connection of db.
func (s *site) protect(db *gorm.DB) (*gorm.DB, *gormplugin.Guard, error) {
	return s.protectWith(db, s.policy())
}

// protectWith does the same for a policy other than the data set's own.
func (s *site) protectWith(db *gorm.DB, entities []*policy.Entity) (*gorm.DB, *gormplugin.Guard, error) {
	guarded, err := s.over(db.ConnPool)
	if err != nil {
		return nil, nil, err
	}
	guard := gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities...)
	return guarded, guard, guarded.Use(guard)
}

func (s *site) load() error {
	if !s.sqlite {
		if err := s.exec("DROP SCHEMA IF EXISTS "+s.name+" CASCADE", "CREATE SCHEMA "+s.name); err != nil {
			return err
		}
	}
	if err := s.exec(s.tables...); err != nil {
		return err
	}
	_, guard, err := s.protect(s.admin)
	if err != nil {
		return err
	}
	if err := guard.Migrate(context.Background()); err != nil {
		return err
	}
	if s.sqlite { // not analysed, as is usual there
		return s.exec(s.grants...)
	}
	// The generated rows need no check of their foreign keys, and the indexes by
	// principal are quicker made afterwards.
	statements := []string{"SET session_replication_role = replica"}
	for _, table := range []string{"documents", "folders"} {
		statements = append(statements, `DROP INDEX IF EXISTS "rowguard_grants_`+table+`$who"`)
	}
	if err := s.exec(slices.Concat(statements, s.grants, []string{"RESET session_replication_role"})...); err != nil {
		return err
	}
	schema, err := guard.SchemaSQL(context.Background())
	for statement := range strings.Lines(schema) {
		if err == nil && strings.Contains(statement, "$who") {
			err = s.exec(statement)
		}
	}
	if err != nil {
		return err
	}
	tables, err := s.admin.Migrator().GetTables()
	if err != nil {
		return err
	}
	for _, table := range tables {
		if err := s.exec("VACUUM ANALYZE " + table); err != nil {
			return err
		}
	}
	return s.exec("CREATE TABLE loaded ()")
}

func (s *site) exec(statements ...string) error {
	for _, statement := range statements {
		if _, err := s.admin.ConnPool.ExecContext(context.Background(), statement); err != nil {
			return fmt.Errorf("%.200s: %w", statement, err)
		}
	}
	return nil
}

// subject is a user as every contestant knows it.
type subject struct {
	policy.Subject
	label string
	// principals are what stored memberships make of it.
	principals []string
	// ctx keeps memberships and rules, as a request does after its first statement.
	ctx context.Context
	// document and project are the numbers of a row that the subject may change, and of its project.
	document, project int
}

func (s *site) subject(label string, who policy.Subject) (*subject, error) {
	u := &subject{Subject: who, label: label, ctx: policy.WithSubject(context.Background(), who)}
	user := string(policy.User(who.ID))
	err := s.admin.Table("rowguard_members").Where("member = ?", user).Pluck("container", &u.principals).Error
	u.principals = append(u.principals, user, string(policy.Authenticated), string(policy.Everyone))
	return u, err
}
