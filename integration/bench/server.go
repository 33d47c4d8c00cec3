package main

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/rowguard/rowguard/internal/testdb"
)

// startServer leaves every planner setting, and work_mem, at its default.
func (b *bench) startServer() error {
	if b.server = b.dsn; b.server == "" {
		cluster, err := testdb.StartCluster(map[string]string{
			"shared_buffers": "4GB", "maintenance_work_mem": "1GB", "max_wal_size": "4GB",
			"wal_level": "minimal", "max_wal_senders": "0",
			"autovacuum": "off", // the benchmark vacuums between measurements
		})
		if err != nil {
			return err
		}
		b.closers = append(b.closers, cluster.Remove, cluster.Stop)
		if b.keep != "" {
			if err := relocate(cluster, b.keep); err != nil {
				return fmt.Errorf("keep the data in %s, which the server's user must be able to reach: %w", b.keep, err)
			}
		}
		b.server = cluster.DSN()
	}
	db, err := b.connect("public", func(*pgx.ConnConfig) {})
	if err != nil {
		return err
	}
	var version, jit string
	if err := db.QueryRow("SELECT current_setting('server_version'), pg_jit_available()::text").Scan(&version, &jit); err != nil {
		return err
	}
	b.printf("PostgreSQL %s, JIT available: %s; %s, %d cores. Times are medians in milliseconds.\n", version, jit, runtime.Version(), runtime.NumCPU())
	return nil
}

// relocate makes the cluster's data directory a link to one below dir, so that
// removing the cluster leaves the data.
func relocate(cluster *testdb.Cluster, dir string) error {
	kept, err := filepath.Abs(filepath.Join(dir, "postgres"))
	if err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(kept, "postmaster.pid")); err == nil {
		return fmt.Errorf("another run is using it; if none is, remove %s", kept)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	if err := cluster.Stop(); err != nil {
		return err
	}
	from := cluster.DataDir()
	if _, err := os.Stat(kept); err == nil {
		from = filepath.Join(from, "postgresql.conf") // it holds the new port
	}
	if out, err := exec.Command("cp", "-pR", from, kept).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	if err := os.RemoveAll(cluster.DataDir()); err != nil {
		return err
	}
	if err := os.Symlink(kept, cluster.DataDir()); err != nil {
		return err
	}
	return cluster.Start()
}

// connect returns a pool of one connection, so that subjects alternate on its prepared statements.
func (b *bench) connect(schema string, adjust func(*pgx.ConnConfig)) (*sql.DB, error) {
	config, err := pgx.ParseConfig(b.server)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["search_path"] = schema
	config.RuntimeParams["statement_timeout"] = fmt.Sprint(b.timeout.Milliseconds())
	adjust(config)
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(1)
	b.closers = append(b.closers, db.Close)
	return db, nil
}

func withoutTimeout(config *pgx.ConnConfig) { config.RuntimeParams["statement_timeout"] = "0" }

// tally counts the statements that a connection sends, BEGIN and COMMIT included.
type tally struct {
	atomic.Int64
	// listen, if set, is told of each statement.
	listen func(pgx.TraceQueryStartData)
}

func (t *tally) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	t.Add(1)
	if t.listen != nil {
		t.listen(data)
	}
	return ctx
}

func (*tally) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}
