package resilience_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/middleware/nethttp"
	"github.com/rowguard/rowguard/policy"
)

type (
	project  = fixture.Project
	folder   = fixture.Folder
	document = fixture.Document
)

// operation is something that alice does in several statements.
type operation struct {
	name   string
	run    func(tx *gorm.DB) error
	denied bool
}

func writes() []operation {
	upsert := clause.OnConflict{UpdateAll: true}
	return []operation{
		{name: "insert", run: func(tx *gorm.DB) error { return tx.Create([]project{{ID: 10}, {ID: 11}}).Error }},
		{name: "insert with associations", run: func(tx *gorm.DB) error {
			return tx.Create(&document{ID: 10, Project: &project{ID: 10}, Tags: []fixture.Tag{{ID: 10}}, Cover: &fixture.Cover{ID: 10}}).Error
		}},
		{name: "move", run: func(tx *gorm.DB) error { return tx.Model(&document{ID: 1}).Update("project_id", 2).Error }},
		{name: "upsert", run: func(tx *gorm.DB) error {
			return tx.Clauses(upsert).Create([]project{{ID: 1, Name: "renamed"}, {ID: 10}}).Error
		}},
		{name: "delete with associations", run: func(tx *gorm.DB) error {
			return tx.Unscoped().Select("Cover", "Tags").Delete(&document{ID: 1}).Error
		}},
		{name: "grant", run: func(tx *gorm.DB) error { return acl.AddPermission(tx, &project{ID: 2}, bob, policy.Read) }},
		{name: "revoke", run: func(tx *gorm.DB) error { return acl.RemovePermission(tx, &project{ID: 1}, bob, policy.Read) }},

		{name: "denied insert", denied: true, run: func(tx *gorm.DB) error { return tx.Create(&document{ID: 10, ProjectID: new(int64(3))}).Error }},
		{name: "denied move", denied: true, run: func(tx *gorm.DB) error { return tx.Model(&document{ID: 1}).Update("project_id", 3).Error }},
		{name: "denied association", denied: true, run: func(tx *gorm.DB) error {
			return tx.Create(&project{ID: 10, Documents: []document{{ID: 10}, {ID: 3}}}).Error
		}},
		{name: "denied removal of the last owner", denied: true, run: func(tx *gorm.DB) error {
			return acl.RemovePermission(tx, &project{ID: 1}, alice, policy.Owner)
		}},
	}
}

const twoRules = `{"format": 1, "rules": [
{"entity": "projects", "name": "staff", "permissions": ["read"], "principals": ["group:staff"]},
{"entity": "documents", "name": "staff", "permissions": ["read"], "principals": ["group:staff"]}]}`

// administration is the calls of package acl that the system makes.
func administration() []operation {
	system := func(tx *gorm.DB) *gorm.DB { return tx.WithContext(policy.AsSystem(tx.Statement.Context)) }
	return []operation{
		{name: "transfer", run: func(tx *gorm.DB) error {
			return acl.TransferOwnership(system(tx), []project{{ID: 1}, {ID: 2}}, alice, bob)
		}},
		{name: "remove user", run: func(tx *gorm.DB) error {
			_, err := acl.RemoveUser(system(tx), "bob", alice)
			return err
		}},
		{name: "import", run: func(tx *gorm.DB) error {
			_, err := acl.ImportRules(system(tx), strings.NewReader(twoRules), acl.ImportOptions{Replace: true})
			return err
		}},
		{name: "add member", run: func(tx *gorm.DB) error { return acl.AddMember(system(tx), policy.Group("eng"), bob) }},
		{name: "add rule", run: func(tx *gorm.DB) error {
			_, err := acl.AddRule(system(tx), &project{}, policy.Allow(policy.Read).To(bob).Named("bob reads"))
			return err
		}},
	}
}

// faultPolicy is the usual one, with a Go check on covers that asks the database.
func faultPolicy(db *gorm.DB) []*policy.Entity {
	entities := fixture.Policy()
	for _, e := range entities {
		if _, ok := model.DefinitionOf(e).Model.(*fixture.Cover); ok {
			e.Custom(func(ctx context.Context, r policy.Request) (bool, error) {
				if err := db.WithContext(ctx).Find(&[]fixture.Tag{}).Error; err != nil {
					return false, err
				}
				return r.BuiltIn(ctx)
			})
		}
	}
	return entities
}

// recorded lists the tables that operations change, parents first, with the columns that tell their rows apart.
var recorded = [][2]string{
	{"projects", "id || name"},
	{"documents", "id || ' in ' || coalesce(project_id, 0)"},
	{"covers", "id || ' of ' || coalesce(document_id, 0)"},
	{"tags", "id || name"},
	{"document_tags", "document_id || ' ' || tag_id"},
	{"rowguard_grants_projects", "key1 || principal || permission"},
	{"rowguard_grants_documents", "key1 || principal || permission"},
	{"rowguard_members", "member || container"},
	{"rowguard_rules", "name || body"},
	{"rowguard_audit", "action || entity || row_key || principal || permission"},
}

// scene is a small data set that can be read and put back quickly.
type scene struct {
	*fixture.World
	read, restore string
}

// newScene has projects 1 and 2 and document 1 of alice's, and project and document 3 of bob's, which she may read.
func newScene(t *testing.T, d testdb.Database) *scene {
	t.Helper()
	w := fixture.New(t, d, fixture.Options{})
	w.Must(w.As("alice").Create([]project{{ID: 1, Documents: []document{{ID: 1, Cover: &fixture.Cover{ID: 1}, Tags: []fixture.Tag{{ID: 1}}}}}, {ID: 2}}).Error)
	w.Must(w.As("bob").Create([]project{{ID: 3, Documents: []document{{ID: 3}}}, {ID: 4, Documents: []document{{ID: 4}}}}).Error)
	w.Must(acl.AddPermission(w.As("alice"), &project{ID: 1}, bob, policy.Read))
	w.Must(acl.AddPermission(w.As("bob"), &project{ID: 3}, alice, policy.Read))
	var reads, deletes, inserts []string
	for _, r := range recorded {
		byHand(w, fmt.Sprintf("CREATE TABLE saved_%s AS SELECT * FROM %[1]s", r[0]))
		reads = append(reads, fmt.Sprintf("SELECT '%s ' || %s FROM %[1]s", r[0], r[1]))
		deletes = slices.Insert(deletes, 0, "DELETE FROM "+r[0])
		inserts = append(inserts, fmt.Sprintf("INSERT INTO %s SELECT * FROM saved_%[1]s", r[0]))
	}
	return &scene{w, strings.Join(reads, " UNION ALL "), "BEGIN; " + strings.Join(append(deletes, inserts...), "; ") + "; COMMIT"}
}

func (s *scene) state() string { return strings.Join(texts(s.World, s.read), "\n") }

// eventually waits for something that happens on another goroutine or in another process.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func noConnectionLeaked(w *fixture.World) {
	w.T.Helper()
	eventually(w.T, "all connections are back in the pool", func() bool { return poolOf(w).Stats().InUse == 0 })
}

// eachFault spoils each statement of call in each way, and passes the outcome to check.
func eachFault(w *fixture.World, s *saboteur, call func(context.Context) error, check func(f fault, where string, err error)) {
	w.T.Helper()
	for _, f := range s.faults {
		for n := 1; ; n++ {
			hit, err := s.during(fixture.Context("alice"), f, n, call)
			noConnectionLeaked(w)
			if hit == "" && n == 1 {
				w.T.Fatalf("no statement was sent: %v", err)
			}
			if hit == "" {
				check("", "no fault", err)
				break
			}
			check(f, fmt.Sprintf("%s at statement %d, %.70q", f, n, hit), err)
		}
	}
}

// committingRegardless runs op in a transaction that ignores its error.
func committingRegardless(db *gorm.DB, ctx context.Context, op operation) error {
	tx := db.WithContext(context.WithoutCancel(ctx)).Begin()
	if tx.Error != nil {
		return tx.Error
	}
	return errors.Join(op.run(tx.WithContext(ctx)), tx.Commit().Error)
}

func TestFaultInAnyStatementLeavesAllOrNothing(t *testing.T) {
	for _, mode := range []struct {
		name   string
		config gorm.Config
		inTx   bool
		// On PostgreSQL, three of the faults cost a new server process each time. The modes
		// share those out, unless ROWGUARD_TEST_ALL_FAULTS is 1.
		costly fault
	}{
		{name: "default", costly: cutAfter},
		{name: "SkipDefaultTransaction", config: gorm.Config{SkipDefaultTransaction: true}, costly: cutBefore},
		{name: "PrepareStmt", config: gorm.Config{PrepareStmt: true}},
		{name: "caller's transaction", inTx: true},
		{name: "all together", config: gorm.Config{SkipDefaultTransaction: true, PrepareStmt: true}, inTx: true, costly: cancelBefore},
	} {
		t.Run(mode.name, func(t *testing.T) {
			t.Parallel()
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				scene := newScene(t, d)
				db, saboteur := openSabotaged(t, d, mode.config)
				w := install(t, d, db, faultPolicy(db)...)
				if d.Name == "postgres" && os.Getenv("ROWGUARD_TEST_ALL_FAULTS") != "1" {
					saboteur.faults = slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return f != rejected && f != cancelAfter && f != mode.costly })
				}
				for _, op := range append(writes(), administration()...) {
					sweep(w, scene, saboteur, op, func(ctx context.Context) error {
						if mode.inTx {
							return committingRegardless(db, ctx, op)
						}
						return op.run(db.WithContext(ctx))
					})
				}
			})
		})
	}
}

// github.com/glebarez/sqlite does this if the context ends just as a statement starts.
func TestAStatementThatTheDriverSkipsLeavesAllOrNothing(t *testing.T) {
	d := testdb.SQLite(t)
	scene := newScene(t, d)
	db, saboteur := openSabotaged(t, d, gorm.Config{})
	w := install(t, d, db, faultPolicy(db)...)
	saboteur.faults = []fault{skipped}
	for _, op := range append(writes(), administration()...) {
		if strings.HasSuffix(op.name, "move") {
			continue // A move is one statement, which the driver loses with or without a guard.
		}
		sweep(w, scene, saboteur, op, func(ctx context.Context) error { return committingRegardless(db, ctx, op) })
	}
}

func sweep(w *fixture.World, scene *scene, s *saboteur, op operation, call func(context.Context) error) {
	t := w.T
	before := scene.state()
	err := call(fixture.Context("alice"))
	after := scene.state()
	if op.denied != (err != nil) || op.denied != (after == before) {
		t.Fatalf("%s without a fault: error = %v, changed = %v", op.name, err, after != before)
	}
	whole(scene.World, "projects", "documents")
	byHand(scene.World, scene.restore)
	eachFault(w, s, call, func(f fault, where string, err error) {
		now := scene.state()
		switch {
		case now != before && now != after:
			t.Errorf("%s, %s: partly done (%v):\n%s", op.name, where, err, now)
		case err == nil && (op.denied || now != after):
			t.Errorf("%s, %s: reported as done, and is not", op.name, where)
		case err != nil && now != before && !f.ran():
			t.Errorf("%s, %s: done, and reported as %v", op.name, where, err)
		case !op.denied && aboutAccess(err):
			t.Errorf("%s, %s: shown as %v", op.name, where, err)
		case !op.denied && f == rejected && w.Database.Name == "postgres" && !retryable(err):
			t.Errorf("%s, %s: the driver's error is lost in %v", op.name, where, err)
		}
		if now != before {
			byHand(scene.World, scene.restore)
		}
	})
}

func TestFaultInAReadIsNeitherAnAnswerNorADenial(t *testing.T) {
	defer log.SetOutput(log.Writer())
	log.SetOutput(io.Discard) // the middleware logs each 500
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		newScene(t, d)
		db, saboteur := openSabotaged(t, d, gorm.Config{})
		w := install(t, d, db, faultPolicy(db)...)
		ids := func(ctx context.Context, model any) (any, error) {
			var ids []int
			err := db.WithContext(ctx).Model(model).Order("id").Pluck("id", &ids).Error
			return ids, err
		}
		for _, read := range []struct {
			name, want string
			run        func(ctx context.Context) (any, error)
		}{
			{"list", "[1 3]", func(ctx context.Context) (any, error) { return ids(ctx, &document{}) }},
			{"list with a Go check", "[1]", func(ctx context.Context) (any, error) { return ids(ctx, &fixture.Cover{}) }},
			{"first with preload", "1", func(ctx context.Context) (any, error) {
				var p project
				err := db.WithContext(ctx).Preload("Documents").First(&p, 3).Error
				return len(p.Documents), err
			}},
			{"Can", "true", func(ctx context.Context) (any, error) { return w.Guard.Can(ctx, policy.Update, &document{ID: 1}) }},
			{"cannot", "false", func(ctx context.Context) (any, error) { return w.Guard.Can(ctx, policy.Update, &document{ID: 3}) }},
			{"Principals", "[user:alice user:bob]", func(ctx context.Context) (any, error) {
				return acl.Principals(db.WithContext(ctx), &project{ID: 1}, policy.Read)
			}},
			{"allowed route", "204", func(ctx context.Context) (any, error) { return route(ctx, w, "/1") }},
			{"forbidden route", "403", func(ctx context.Context) (any, error) { return route(ctx, w, "/3") }},
		} {
			var got any
			eachFault(w, saboteur, func(ctx context.Context) (err error) {
				got, err = read.run(ctx)
				return err
			}, func(f fault, where string, err error) {
				if aboutAccess(err) || err != nil && (f == "" || got == true) || err == nil && fmt.Sprint(got) != read.want {
					t.Errorf("%s, %s: %v, %v; want %s or a failure", read.name, where, got, err, read.want)
				}
			})
		}
	})
}

// route returns the status of alice's request to update a document, or an error for a 5xx.
func route(ctx context.Context, w *fixture.World, path string) (int, error) {
	mux := new(nethttp.ServeMux)
	mux.Handle("PUT /{id}", nethttp.Require(policy.Update, &document{}, "id")(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
		rw.WriteHeader(http.StatusNoContent)
	})))
	answer := httptest.NewRecorder()
	nethttp.New(w.Guard, func(*http.Request) (policy.Subject, error) { return policy.Subject{ID: "alice"}, nil })(mux).
		ServeHTTP(answer, httptest.NewRequestWithContext(ctx, http.MethodPut, path, nil))
	if answer.Code >= http.StatusInternalServerError {
		return 0, errors.New(answer.Result().Status)
	}
	return answer.Code, nil
}

func TestClosedPoolInACustomCheckIsNoDenial(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		newScene(t, d)
		other := start(t, d)
		w := start(t, d, faultPolicy(other.DB)...)
		w.Sees(w.As("alice").Model(&fixture.Cover{}), "id", "1")
		w.Must(poolOf(other).Close())
		if err := w.As("alice").Find(&[]fixture.Cover{}).Error; err == nil || aboutAccess(err) {
			t.Fatalf("error = %v, want the pool's own", err)
		}
	})
}

func TestFaultInMigrateLeavesAllOrNothing(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		db, saboteur := openSabotaged(t, d, gorm.Config{})
		w := install(t, d, db, owned(&Memo{}))
		w.Must(w.System.AutoMigrate(&Memo{}))
		ours := func() []string {
			tables, err := w.System.Migrator().GetTables()
			w.Must(err)
			return slices.DeleteFunc(tables, func(name string) bool { return !strings.HasPrefix(name, "rowguard_") })
		}
		w.Must(w.Guard.Migrate(t.Context()))
		all := ours()
		startOver := func() {
			for _, table := range slices.Concat(all, []string{"memos"}) {
				byHand(w, "DROP TABLE "+table)
			}
			w.Must(w.System.AutoMigrate(&Memo{}))
		}
		startOver()
		eachFault(w, saboteur, w.Guard.Migrate, func(f fault, where string, err error) {
			made := ours()
			if len(made) == 0 && err != nil && f != "" && !aboutAccess(err) {
				return
			}
			if len(made) != len(all) || err != nil && !f.ran() {
				t.Fatalf("%s: error %v, tables %v", where, err, made)
			}
			w.Must(w.As("alice").Create(&Memo{ID: 1}).Error)
			hasGrants(w, "memos", "1 user:alice owner")
			startOver()
		})
	})
}
