package acl_test

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

var (
	alice, bob, carol = policy.User("alice"), policy.User("bob"), policy.User("carol")
	eng, staff        = policy.Group("eng"), policy.Group("staff")
	start             = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

// world is a fixture with an administrator and a clock that tests move.
type world struct {
	*fixture.World
	admin, alice, bob *gorm.DB
	elapsed           *atomic.Int64
}

func newWorld(t *testing.T, d testdb.Database, o fixture.Options) world {
	t.Helper()
	if strings.HasPrefix(d.DSN, "postgres://") {
		d.DSN += "&jit=off" // the estimates for tables that were never analysed would set it off
	}
	elapsed := new(atomic.Int64)
	o.GORM = &gorm.Config{NowFunc: func() time.Time { return start.Add(time.Duration(elapsed.Load())) }, DisableForeignKeyConstraintWhenMigrating: true}
	o.Guard.Administrators = []policy.Principal{policy.Role("admin")}
	w := fixture.New(t, d, o)
	return world{w, w.As("root", "admin"), w.As("alice"), w.As("bob"), elapsed}
}

func each(t *testing.T, test func(t *testing.T, w world)) {
	t.Helper()
	eachWith(t, fixture.Options{}, test)
}

func eachWith(t *testing.T, o fixture.Options, test func(t *testing.T, w world)) {
	t.Helper()
	testdb.Each(t, func(t *testing.T, d testdb.Database) { test(t, newWorld(t, d, o)) })
}

func (w world) wait(d time.Duration) { w.elapsed.Add(int64(d)) }

// document is a new document that alice owns.
func (w world) document() *fixture.Document {
	w.T.Helper()
	doc := &fixture.Document{Title: "plan"}
	w.Must(w.alice.Create(doc).Error)
	return doc
}

func (w world) can(user string, p policy.Permission, row any) bool {
	w.T.Helper()
	return must(w.Guard.Can(fixture.Context(user), p, row))
}

// grants is a row's grants as "principal permission" pairs.
func (w world) grants(row any) string {
	var pairs []string
	for _, g := range must(acl.Grants(w.System, row)) {
		pairs = append(pairs, fmt.Sprint(g.Principal, " ", g.Permission))
	}
	return strings.Join(pairs, ", ")
}

// invalid fails unless call changes nothing, and gives ErrInvalid with this text in it.
func (w world) invalid(text string, call func() error) {
	w.T.Helper()
	w.Unchanged(policy.ErrInvalid, func() error {
		err := call()
		if errors.Is(err, policy.ErrInvalid) && !strings.Contains(err.Error(), text) {
			w.T.Errorf("error = %q, want it to say %q", err, text)
		}
		return err
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errOf[T any](_ T, err error) error { return err }

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}

// all follows a list through its pages.
func all[T any](page func(after string) (acl.Page[T], error)) []T {
	var items []T
	for after := ""; ; {
		p := must(page(after))
		if items, after = append(items, p.Items...), p.Next; after == "" {
			return items
		}
	}
}
