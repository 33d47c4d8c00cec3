// Saas is an API for many organisations, in which rules over the application's own
// tables make every access decision: teams, invitations, blocks, share links and approvals.
//
//	go run ./examples/saas [-addr 127.0.0.1:8080]
//
// It seeds a temporary SQLite database and prints curl lines to try.
//
// Read policy.go for who may do what, and routes.go for how it is switched on.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/glebarez/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "address to listen on")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *addr, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "saas:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, addr string, out io.Writer) error {
	dir, err := os.MkdirTemp("", "saas-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	dsn := filepath.Join(dir, "saas.db") + "?_pragma=foreign_keys(1)&_pragma=journal_mode(wal)&_txlock=immediate"
	db, err := gorm.Open(sqlite.Open(dsn), &gorm.Config{Logger: logger.Discard})
	if err != nil {
		return err
	}
	pool, err := db.DB()
	if err != nil {
		return err
	}
	defer pool.Close()

	key := signingKey(rand.Text() + rand.Text())
	handler, err := setUp(ctx, db, gormplugin.New(entities()...), key)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	defer listener.Close()
	if err := printTour(out, "http://"+listener.Addr().String(), key); err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// setUp protects, migrates and seeds an empty database, and returns the API on it.
func setUp(ctx context.Context, db *gorm.DB, guard *gormplugin.Guard, key signingKey) (http.Handler, error) {
	if err := db.Use(guard); err != nil {
		return nil, err
	}
	system := db.WithContext(policy.AsSystem(ctx))
	if err := system.AutoMigrate(models()...); err != nil {
		return nil, err
	}
	if err := guard.Migrate(ctx); err != nil {
		return nil, err
	}
	if err := seed(system); err != nil {
		return nil, fmt.Errorf("seed: %w", err)
	}
	return newRouter(db, guard, key)
}
