package adoption_test

import (
	"errors"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

const rawWrite = "UPDATE notes SET text = text"

func note(id uint) *Note { return &Note{Model: gorm.Model{ID: id}} }

func (a *app) as(id string) *gorm.DB { return policytest.As(a.db, policy.Subject{ID: id}) }

func (a *app) backfill(granted, ownerless int64) {
	a.t.Helper()
	done, err := acl.BackfillOwners(a.system, &Note{}, "CreatedBy", acl.BackfillOptions{})
	must(a.t, err)
	if done.Granted != granted || done.Ownerless != ownerless {
		a.t.Errorf("backfill: got %+v, want %d granted and %d ownerless", done, granted, ownerless)
	}
}

func TestEachStepKeepsTheGuidesPromises(t *testing.T) {
	observe := gormplugin.Config{Observe: true}
	steps := []struct {
		name  string
		code  int
		cfg   gormplugin.Config
		check func(*testing.T, *app)
	}{
		{"1 nothing is blocked and each site is logged once", declared, observe, checkDeclared},
		{"2 anonymous callers are logged and admitted", identified, observe, checkIdentified},
		{"3 writes and reads are judged", contextsPassed, observe, checkContextsPassed},
		{"4 existing rows get their owners", contextsPassed, observe, checkBackfill},
		{"5 permitted traffic logs nothing", annotated, observe, checkAnnotated},
		{"6 one model stays observed", annotated, gormplugin.Config{ObserveModels: []any{&Note{}}}, checkPartlyEnforced},
		{"6 everything is enforced", annotated, gormplugin.Config{}, checkEnforced},
		{"6 going back keeps the grants", annotated, observe, checkRolledBack},
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		seed(t, d)
		for _, s := range steps {
			// Each step starts from the data that the one before left.
			if !t.Run(s.name, func(t *testing.T) { s.check(t, deploy(t, d, s.code, s.cfg)) }) {
				return
			}
		}
	})
}

func checkDeclared(t *testing.T, a *app) {
	a.want("bob", "GET /notes", "a b old")
	a.want("bob", "GET /notes", "a b old")
	a.wantLogged(`kind="no subject"`, 2) // the login query and the list
	a.wantLogged("app_test.go:", 2)
	if len(a.events) != 4 || !a.events[0].Observed {
		t.Errorf("OnDenial got %v, want all 4 events, observed", a.events)
	}
	a.want("bob", "PUT /notes/1 a1", "a1")
	a.want("alice", "POST /notes early", "early")
	must(t, a.db.Exec(rawWrite).Error)
}

func checkIdentified(t *testing.T, a *app) {
	a.want("alice", "GET /health", "ok")
	a.wantLogged("kind=denied", 0)
	a.want("", "GET /health", "ok")
	a.wantLogged(`site="GET /health"`, 1)
	a.want("", "GET /notes", "a1 b old early")
	if err := a.routes.CheckStrict(a.guard); err == nil || !strings.Contains(err.Error(), "/notes/:id") {
		t.Errorf("CheckStrict: got %v, want the routes that have no annotation", err)
	}
}

func checkContextsPassed(t *testing.T, a *app) {
	a.want("bob", "POST /notes new", "new")
	policytest.Allowed(t, a.as("2"), policy.Owner, note(5))
	a.want("bob", "GET /notes", "a1 b old early new")
	a.want("bob", "GET /report", "5")
	a.wantLogged("WARN", 2)
	a.wantLogged("rows=5 enforced_rows=1", 2)

	a.want("alice", "PUT /notes/1 a2", "a2") // hers, but not yet by a grant
	a.wantLogged("denied read on Note", 1)
	a.wantLogged("denied update on Note", 1)
	must(t, a.as("1").Exec(rawWrite).Error)
	a.wantLogged("denied update on Note", 2)
	must(t, a.as("1").Exec(rawWrite+"; "+rawWrite).Error)
	a.wantLogged("kind=refused", 1)
	a.wantLogged(`kind="no subject"`, 0)
}

func checkBackfill(t *testing.T, a *app) {
	policytest.Denied(t, a.as("1"), policy.Read, note(1))
	a.backfill(3, 1)
	a.backfill(0, 1)
	policytest.Allowed(t, a.as("1"), policy.Owner, note(1))
	policytest.Allowed(t, a.as("1"), policy.Owner, note(4))
	policytest.Denied(t, a.as("2"), policy.Read, note(3))
	must(t, acl.AddPermission(a.system, note(3), policy.User("2"), policy.Owner))
	must(t, acl.AddPermission(a.system, note(2), policy.User("1"), policy.Read))

	byJob, forUser := Note{Text: "job", CreatedBy: 1}, Note{Text: "for", CreatedBy: 1}
	must(t, a.system.Create(&byJob).Error)
	must(t, a.as("1").Create(&forUser).Error)
	policytest.Denied(t, a.as("1"), policy.Read, &byJob)
	policytest.Allowed(t, a.as("1"), policy.Owner, &forUser)
	must(t, a.system.Unscoped().Delete([]Note{byJob, forUser}).Error)
}

func checkAnnotated(t *testing.T, a *app) {
	must(t, a.routes.CheckStrict(a.guard))
	if report := a.routes.Report(); !strings.Contains(report, "update on Note(id)") {
		t.Errorf("the report lacks the annotation:\n%s", report)
	}
	a.want("", "GET /health", "ok")
	a.want("alice", "PUT /notes/1 a3", "a3")
	must(t, a.system.Exec(rawWrite).Error)
	a.wantLogged("WARN", 0)

	a.want("bob", "PUT /notes/1 a4", "a4")
	a.wantLogged(`site="PUT /notes/:id"`, 1)
	policytest.Denied(t, a.as("2"), policy.Read, note(1))
}

func checkPartlyEnforced(t *testing.T, a *app) {
	a.want("", "GET /notes", "401")
	a.want("bob", "GET /notes", "a4 b old early new")
	a.want("bob", "PUT /notes/4 late", "late")
	must(t, a.as("1").First(&User{}, 1).Error)
	if err := a.as("2").First(&User{}, 1).Error; !errors.Is(err, gorm.ErrRecordNotFound) {
		t.Errorf("reading another user: got %v, want not found", err)
	}
}

func checkEnforced(t *testing.T, a *app) {
	a.want("", "GET /health", "ok")
	a.want("", "GET /notes", "401")
	a.want("alice", "PUT /notes/1 mine", "mine")
	a.want("alice", "PUT /notes/2 taken", "403")
	a.want("bob", "PUT /notes/1 taken", "404")
	if r := a.as("2").Delete(note(1)); r.Error != nil || r.RowsAffected != 0 {
		t.Errorf("deleting a hidden row: got %d rows and %v, want neither", r.RowsAffected, r.Error)
	}
	if err := a.as("1").Exec("UPDATE notes SET text = 'raw'").Error; !errors.Is(err, policy.ErrForbidden) {
		t.Errorf("a raw write of rows that are only readable: got %v, want it denied", err)
	}
	if err := a.db.Find(&[]Note{}).Error; !errors.Is(err, policy.ErrNoSubject) {
		t.Errorf("no context: got %v, want ErrNoSubject", err)
	}
	a.want("alice", "GET /notes", "mine b late")
	a.want("bob", "GET /notes", "b old new")
	a.want("bob", "GET /report", "3")
}

func checkRolledBack(t *testing.T, a *app) {
	a.want("", "GET /notes", "mine b old late new")
	policytest.Allowed(t, a.as("1"), policy.Read, note(2))
	policytest.Allowed(t, a.as("2"), policy.Owner, note(5))
}

func TestPatternsDeniedToAnOwnerAreLoggedAndTheirRewritesWork(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		seed(t, d)
		a := deploy(t, d, annotated, gormplugin.Config{Observe: true})
		a.backfill(2, 1)
		tx := a.as("1").Begin()
		must(t, tx.Delete(note(1)).Error)
		must(t, tx.Delete(&Comment{}, "note_id = ?", 1).Error)
		must(t, tx.Rollback().Error)
		a.wantLogged("denied delete on Comment", 1)

		a = deploy(t, d, annotated, gormplugin.Config{})
		bound := Comment{Model: gorm.Model{ID: 1}, Text: "bound"}
		// A database that checks foreign keys rejects the zero link by itself, so any error will do.
		if err := a.as("1").Save(&bound).Error; err == nil {
			t.Error("Save cut the comment off from its note")
		}
		must(t, a.as("1").First(&Comment{}, "text = 'first' AND note_id = 1").Error)
		must(t, a.as("1").Updates(&bound).Error)
		must(t, a.as("1").First(&Comment{}, "text = 'bound' AND note_id = 1").Error)

		must(t, a.as("1").Select(clause.Associations).Delete(note(1)).Error)
		if err := a.system.First(&Comment{}).Error; !errors.Is(err, gorm.ErrRecordNotFound) {
			t.Errorf("the deleted note's comment: got %v, want not found", err)
		}
	})
}

func TestSaveOfANewKeyWithChildrenWorksAtEveryStage(t *testing.T) {
	stages := map[string]gormplugin.Config{
		"observed":        {Observe: true},
		"parent observed": {ObserveModels: []any{&Note{}}},
		"child observed":  {ObserveModels: []any{&Comment{}}},
		"enforced":        {},
	}
	for name, cfg := range stages {
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				a := deploy(t, d, annotated, cfg)
				if d.Name == "postgres" {
					// Plain GORM inserts the children first here, which a foreign key would reject.
					must(t, a.system.Migrator().DropConstraint(&Note{}, "Comments"))
				}
				must(t, a.as("1").Save(&Note{Model: gorm.Model{ID: 90}, Comments: []Comment{{Text: "c"}}}).Error)
				must(t, a.as("1").First(&Comment{}, "note_id = 90").Error)
				a.wantLogged("kind=denied", 0)
			})
		})
	}
}
