package property

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

// bench is a database with the schema, on which one world after another is set
// up. It fills and reads the tables with plain SQL, past any guard.
type bench struct {
	postgres bool
	pool     *sql.DB
	dumpSQL  string
}

// viewPrefix starts the name of the view that shows all of a table.
const viewPrefix = "all_"

func newBench(tb testing.TB, d testdb.Database) *bench {
	b := &bench{postgres: d.Name == "postgres"}
	if b.postgres {
		// Estimates for tables that were never analysed set off the JIT.
		d.DSN = withSetting(d.DSN, "jit=off")
	} else {
		d.DSN += "&_pragma=journal_mode(memory)"
	}
	var err error
	b.pool, err = d.Open(tb, nil).DB()
	must(tb, err)

	db := b.open(tb, &gorm.Config{})
	var all []*policy.Entity
	models := []any{&Mark{}}
	for _, t := range entities {
		all, models = append(all, policy.Protect(t.empty()).InstanceLevel()), append(models, t.empty())
	}
	must(tb, db.AutoMigrate(models...))
	for _, t := range tables {
		must(tb, db.Exec("CREATE VIEW "+viewPrefix+t.name+" AS SELECT * FROM "+t.name).Error)
	}
	guard := gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, all...)
	must(tb, db.Use(guard))
	must(tb, guard.Migrate(context.Background()))
	b.dumpSQL = b.dumpQuery()
	return b
}

func withSetting(dsn, setting string) string {
	return dsn + either(strings.Contains(dsn, "://"), "&", " ") + setting
}

// open returns a new handle on the shared pool. The tables have no foreign keys,
// so rows can name parents that do not exist.
func (b *bench) open(t failer, cfg *gorm.Config) *gorm.DB {
	cfg.Logger, cfg.DisableForeignKeyConstraintWhenMigrating = logger.Discard, true
	db, err := gorm.Open(either(b.postgres, postgres.New(postgres.Config{Conn: b.pool}), gorm.Dialector(&sqlite.Dialector{Conn: b.pool})), cfg)
	must(t, err)
	must(t, db.SetupJoinTable(&Doc{}, "Courses", &Enrolment{}))
	must(t, db.SetupJoinTable(&Course{}, "Docs", &Enrolment{}))
	return db
}

func grantTable(t *table) (name string, key []string) {
	return "rowguard_grants_" + t.name, []string{"key1", "key2"}[:len(t.key)]
}

// load replaces all rows, grants and memberships, and removes the stored rules.
func (b *bench) load(t failer, s *state) {
	ctx := context.Background()
	tx, err := b.pool.BeginTx(ctx, nil)
	must(t, err)
	defer func() { _ = tx.Rollback() }()
	fill := func(name string, columns []string, rows [][]any) {
		_, err := tx.ExecContext(ctx, "DELETE FROM "+name)
		must(t, err)
		var tuples []string
		var args []any
		for _, values := range rows {
			var marks []string
			for _, v := range values {
				args = append(args, v)
				marks = append(marks, either(b.postgres, fmt.Sprint("$", len(args)), "?"))
			}
			tuples = append(tuples, "("+strings.Join(marks, ", ")+")")
		}
		if len(rows) > 0 {
			_, err = tx.ExecContext(ctx, fmt.Sprintf("INSERT INTO %s (%s) VALUES %s", name, strings.Join(columns, ", "), strings.Join(tuples, ", ")), args...)
			must(t, err)
		}
	}
	for _, table := range tables {
		var rows, grants [][]any
		for _, r := range s.all(table) {
			rows = append(rows, row(arguments(r)).values(table.columns()))
		}
		fill(table.name, table.columns(), rows)
		for g, expiry := range s.grants {
			if g.on.table == table {
				grants = append(grants, append(s.rows[g.on].values(table.key), string(g.principal), string(g.permission), either[any](expiry == 0, nil, 1000*expiry), "", 0))
			}
		}
		if !table.join {
			name, key := grantTable(table)
			fill(name, slices.Concat(key, []string{"principal", "permission", "expires_at", "granted_by", "granted_at"}), grants)
		}
	}
	var members [][]any
	for m := range s.members {
		members = append(members, []any{string(m.container), string(m.member)})
	}
	fill(store.Members, []string{"container", "member"}, members)
	for _, name := range []string{store.Rules, store.Audit, "marks"} {
		fill(name, nil, nil)
	}
	must(t, tx.Commit())
}

func (b *bench) dumpQuery() string {
	var selects []string
	add := func(label, from string, columns ...string) {
		var parts []string
		for _, c := range columns {
			switch c {
			case "due", "deleted_at":
				c = fmt.Sprintf(either(b.postgres, "CAST(extract(epoch FROM %s) AS bigint)", "unixepoch(substr(%s, 1, 19))"), c)
			case "open":
				c = "CASE WHEN open THEN 'true' ELSE 'false' END"
			}
			parts = append(parts, "coalesce(CAST("+c+" AS text), '-')")
		}
		selects = append(selects, fmt.Sprintf("SELECT '%s ' || %s FROM %s", label, strings.Join(parts, " || '/' || "), from))
	}
	for _, t := range tables {
		add(t.name, t.name, t.columns()...)
		if !t.join {
			name, key := grantTable(t)
			add("grant "+t.name, name, slices.Concat(key, []string{"principal", "permission", "coalesce(expires_at / 1000, 0)"})...)
		}
	}
	add("member", store.Members, "container", "member")
	add("rule", store.Rules, "name")
	add(unmodelled+" mark", "marks", "id")
	add(unmodelled+" audit", store.Audit, "count(*)")
	add(unmodelled+" rules", store.Meta, "rules_revision")
	return strings.Join(selects, " UNION ALL ")
}

// unmodelled starts the lines of a dump that the model has no opinion on. They
// count only when a call must leave the database identical.
const unmodelled = "~"

func (b *bench) dump(t failer, pool gorm.ConnPool) []string {
	t.Helper()
	rows, err := pool.QueryContext(context.Background(), b.dumpSQL)
	must(t, err)
	defer rows.Close()
	var lines []string
	for rows.Next() {
		var line string
		must(t, rows.Scan(&line))
		lines = append(lines, line)
	}
	must(t, rows.Err())
	slices.Sort(lines)
	return lines
}

// generateNext makes id, which is above every key in use, the next that t generates.
func (b *bench) generateNext(pool gorm.ConnPool, t *table, id int64) error {
	statement := fmt.Sprintf("DELETE FROM sqlite_sequence WHERE name = '%s'; INSERT INTO sqlite_sequence VALUES ('%[1]s', %d)", t.name, id-1)
	if b.postgres {
		statement = fmt.Sprintf("SELECT setval('%s_id_seq', %d, false)", t.name, id)
	}
	_, err := pool.ExecContext(context.Background(), statement)
	return err
}

// guarded returns a new handle with a guard for p.
func (b *bench) guarded(t failer, d dice, p *scheme, cfg *gorm.Config, now func() int64) (*gorm.DB, *gormplugin.Guard) {
	cfg.NowFunc = func() time.Time { return instant(now()) }
	db := b.open(t, cfg)
	declared, unprotected := p.declare(d, db)
	guard := gormplugin.NewWithConfig(gormplugin.Config{
		Administrators: []policy.Principal{administrator},
		RelatedModels:  unprotected,
		Logger:         slog.New(slog.DiscardHandler),
	}, declared...)
	must(t, db.Use(guard))
	return db, guard
}

// difference lists the lines that only one side has.
func difference(got, want []string) string {
	var out strings.Builder
	for _, line := range got {
		if !slices.Contains(want, line) {
			out.WriteString("  unexpected: " + line + "\n")
		}
	}
	for _, line := range want {
		if !slices.Contains(got, line) {
			out.WriteString("  missing:    " + line + "\n")
		}
	}
	return out.String()
}
