package depth_test

import (
	"context"
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/internal/testdb"
)

// sent has the arguments with which each text first went to the server.
type sent map[string][]any

func (s sent) TraceQueryStart(ctx context.Context, _ *pgx.Conn, q pgx.TraceQueryStartData) context.Context {
	if _, known := s[q.SQL]; !known {
		s[q.SQL] = q.Args
	}
	return ctx
}

func (sent) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

// planned matches the statements that have a plan.
var planned = regexp.MustCompile(`^\s*(SELECT|INSERT|UPDATE|DELETE|WITH)\b`)

func TestNoStatementOnSmallTablesCostsEnoughForJIT(t *testing.T) {
	for name, c := range map[string]struct {
		variant  variant
		rows     int
		analysed bool
	}{
		"new":                  {grantsOnly, 3, false},
		"new, with SQL checks": {sqlChecks, 3, false},
		"new, with Go checks":  {goChecks, 3, false},
		"loaded":               {grantsOnly, 2500, false},
		"analysed":             {grantsOnly, 3, true},
		"loaded and analysed":  {grantsOnly, 300, true},
	} {
		t.Run(name, func(t *testing.T) {
			config, err := pgx.ParseConfig(testdb.Postgres(t).DSN)
			must(t, err)
			config.RuntimeParams["jit"] = "off" // so that a failure does not take minutes; the costs are the same
			server, err := pgx.ConnectConfig(t.Context(), config)
			must(t, err)
			defer server.Close(context.Background())

			statements := sent{}
			config.Tracer = statements
			pool := stdlib.OpenDB(*config)
			defer pool.Close()
			db, err := gorm.Open(postgres.New(postgres.Config{Conn: pool}), &gorm.Config{Logger: logger.Discard})
			must(t, err)
			w := newWorld(t, db, c.variant, c.rows)
			var tables []string
			w.Must(w.System.Raw("SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = current_schema()").Scan(&tables).Error)
			for _, name := range tables {
				prepare := "ALTER TABLE " + name + " SET (autovacuum_enabled = off)"
				if c.analysed {
					prepare = "ANALYZE " + name
				}
				_, err := server.Exec(t.Context(), prepare)
				must(t, err)
			}

			clear(statements)
			for _, level := range []int{1, 3, 11} {
				read(w, level)
			}
			explain(w)
			write(w)
			checkCosts(t, server, statements)
		})
	}
}

// checkCosts plans each statement for its arguments, and as the generic plan that a prepared one may get.
func checkCosts(t *testing.T, server *pgx.Conn, statements sent) {
	t.Helper()
	ctx := t.Context()
	var limit, highest float64
	must(t, server.QueryRow(ctx, "SELECT boot_val::float8 FROM pg_settings WHERE name = 'jit_above_cost'").Scan(&limit))
	_, err := server.Exec(ctx, "SET plan_cache_mode = force_generic_plan")
	must(t, err)
	for text, args := range statements {
		if !planned.MatchString(text) {
			continue
		}
		prepared, err := server.Prepare(ctx, "generic", text)
		must(t, err)
		n, execute := len(prepared.ParamOIDs), "EXECUTE generic"
		if n > 0 {
			execute += "(NULL" + strings.Repeat(", NULL", n-1) + ")"
		}
		args = args[len(args)-n:] // database/sql puts an option of pgx first
		cost := max(costOf(t, server, text, args...), costOf(t, server, execute))
		if highest = max(highest, cost); cost >= limit {
			t.Errorf("cost %.0f, and JIT starts at %.0f: %.400s", cost, limit, text)
		}
		must(t, server.Deallocate(ctx, "generic"))
	}
	if highest == 0 {
		t.Fatal("no statement was planned")
	}
	t.Logf("%d statements, of which the dearest costs %.0f", len(statements), highest)
}

func costOf(t *testing.T, server *pgx.Conn, statement string, args ...any) float64 {
	t.Helper()
	var (
		text  []byte
		plans []struct {
			Plan struct {
				Cost float64 `json:"Total Cost"`
			}
		}
	)
	args = append([]any{pgx.QueryExecModeDescribeExec}, args...)
	must(t, server.QueryRow(t.Context(), "EXPLAIN (FORMAT JSON) "+statement, args...).Scan(&text))
	must(t, json.Unmarshal(text, &plans))
	return plans[0].Plan.Cost
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
