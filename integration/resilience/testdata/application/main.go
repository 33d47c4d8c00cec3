// This application is built twice by release_test.go: with the code of the
// release, and with the checkout. It may use only the release's public API.
//
//	application write  DIALECT DSN   fills an empty database
//	application answer DIALECT DSN   prints what it holds, and what each caller may do
package main

import (
	"context"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/glebarez/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/policy"
)

type application struct {
	db, system *gorm.DB
	guard      *gormplugin.Guard
	now        time.Time
}

func main() {
	log.SetFlags(log.Lshortfile)
	command, dialect, dsn := os.Args[1], os.Args[2], os.Args[3]
	dialector := sqlite.Open(dsn)
	if dialect == "postgres" {
		dialector = postgres.Open(dsn)
	}
	a := &application{now: day}
	a.db = get(gorm.Open(dialector, &gorm.Config{Logger: logger.Discard, NowFunc: func() time.Time { return a.now }}))
	a.guard = gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, entities()...)
	must(a.db.Use(a.guard))
	a.system = a.db.WithContext(policy.AsSystem(context.Background()))
	if command == "write" {
		a.write()
	} else {
		a.answer()
	}
}

// as acts as a user. The user "frank" is an auditor for the region "eu".
func (a *application) as(user string) *gorm.DB {
	subject := policy.Subject{ID: user}
	if user == "frank" {
		subject.Roles, subject.Attrs = []string{"auditor"}, map[string]any{"region": "eu"}
	}
	return a.db.WithContext(policy.WithSubject(context.Background(), subject))
}

func must(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}
