// Docshare is a document-sharing API in which rowguard makes every access decision.
//
//	go run ./examples/docshare [-addr 127.0.0.1:8080] [-dsn postgres://...]
//
// It seeds sample data and prints curl lines to try, and a link that signs in to
// the admin page. Without -dsn it uses a temporary SQLite database. Tokens are
// signed with DOCSHARE_KEY, or else with a key that is new at each start.
//
// Read policy.go for who may do what, and routes.go for how it is switched on.
package main

import (
	"cmp"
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
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/policy"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "address to listen on")
	dsn := flag.String("dsn", "", "PostgreSQL DSN (default: a temporary SQLite database)")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *addr, *dsn, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "docshare:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, addr, dsn string, out io.Writer) error {
	key := signingKey(cmp.Or(os.Getenv("DOCSHARE_KEY"), rand.Text()+rand.Text()))
	if len(key) < 32 {
		return errors.New("DOCSHARE_KEY must have at least 32 bytes")
	}

	dialector := postgres.Open(dsn)
	if dsn == "" {
		dir, err := os.MkdirTemp("", "docshare-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		dialector = sqlite.Open(filepath.Join(dir, "docshare.db") + "?_pragma=foreign_keys(1)&_pragma=journal_mode(wal)&_txlock=immediate")
	}
	db, err := gorm.Open(dialector, &gorm.Config{Logger: logger.Discard})
	if err != nil {
		return err
	}
	pool, err := db.DB()
	if err != nil {
		return err
	}
	defer pool.Close()

	handler, err := setUp(ctx, db, key)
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
	return serve(ctx, listener, handler)
}

// setUp protects, migrates and seeds db, and returns the API on it.
func setUp(ctx context.Context, db *gorm.DB, key signingKey) (http.Handler, error) {
	guard := newGuard()
	if err := db.Use(guard); err != nil {
		return nil, err
	}
	system := db.WithContext(policy.AsSystem(ctx))
	if err := system.AutoMigrate(&Organisation{}, &Project{}, &Folder{}, &Document{}, &Comment{}); err != nil {
		return nil, err
	}
	if err := guard.Migrate(ctx); err != nil {
		return nil, err
	}
	if err := system.Transaction(seed); err != nil {
		return nil, fmt.Errorf("seed: %w", err)
	}
	return newRouter(db, guard, key)
}

func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		return server.Shutdown(grace)
	}
}
