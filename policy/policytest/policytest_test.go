package policytest_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
	"github.com/rowguard/rowguard/policy/policytest"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

// recorder keeps a failure instead of failing the test.
type recorder struct {
	testing.TB
	failure string
}

func (r *recorder) Errorf(format string, args ...any) { r.failure = fmt.Sprintf(format, args...) }

func TestAssertionsFailWithTheExplanation(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		alice, bob := policytest.As(w.DB, policy.Subject{ID: "alice"}), policytest.As(w.System, policy.Subject{ID: "bob"})
		project := &fixture.Project{}
		w.Must(alice.Transaction(func(tx *gorm.DB) error {
			w.Must(tx.Create(project).Error)
			policytest.Allowed(t, tx, policy.Owner, project)
			return nil
		}))
		policytest.Denied(t, bob, policy.Read, project)
		for want, assert := range map[string]func(testing.TB){
			"user:bob is denied read on projects(1), and should be allowed": func(tb testing.TB) { policytest.Allowed(tb, bob, policy.Read, project) },
			"yes: grant of owner to user:alice":                             func(tb testing.TB) { policytest.Denied(tb, alice, policy.Read, project) },
			"no Project has that key":                                       func(tb testing.TB) { policytest.Denied(tb, bob, policy.Read, &fixture.Project{ID: 9}) },
			"is not one of its permissions":                                 func(tb testing.TB) { policytest.Denied(tb, bob, "raed", project) },
			"make the handle with policytest.As":                            func(tb testing.TB) { policytest.Allowed(tb, policytest.AsSystem(bob), policy.Read, project) },
		} {
			r := &recorder{TB: t}
			if assert(r); !strings.Contains(r.failure, want) {
				t.Errorf("failure = %q, want it to say %q", r.failure, want)
			}
		}
	})
}
