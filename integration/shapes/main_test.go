package shapes_test

import (
	"errors"
	"os"
	"slices"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// allow starts a rule for everyone who is signed in.
func allow(permissions ...policy.Permission) policy.Rule {
	return policy.Allow(permissions...).To(policy.Authenticated)
}

// me holds when the field names the subject.
func me(field string) policy.Condition { return policy.Eq(field, policy.CurrentUser) }

// via holds when the subject has the permission on a related row.
func via(association string, p policy.Permission) policy.Condition {
	return policy.Has(association, policy.Holds(p))
}

// cast is a world with the people who try things in it. Each has a handle that acts as them.
type cast struct {
	*fixture.World
	people map[string]*gorm.DB
}

// newCast signs in each of the users, with no group, role or attribute.
func newCast(w *fixture.World, users ...string) cast {
	c := cast{w, map[string]*gorm.DB{}}
	for _, user := range users {
		c.add(user, policy.Subject{ID: user})
	}
	return c
}

func (c cast) add(name string, subject policy.Subject) {
	c.people[name] = c.DB.WithContext(policy.WithSubject(c.T.Context(), subject))
}

// call is a GORM call, made with a handle that acts as one of the cast.
type call func(tx *gorm.DB) *gorm.DB

// only has the whole cast try a call, and fails the test unless it works for exactly the people
// in want. For the others it must be forbidden or find no row. Every try is rolled back.
func (c cast) only(what string, try call, want ...string) {
	c.T.Helper()
	var got []string
	for name, handle := range c.people {
		tx := handle.Begin()
		result := try(tx)
		c.Must(tx.Rollback().Error)
		if result.Error != nil && !errors.Is(result.Error, policy.ErrForbidden) {
			c.T.Fatalf("%s, as %s: %v", what, name, result.Error)
		}
		if result.Error == nil && result.RowsAffected > 0 {
			got = append(got, name)
		}
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		c.T.Errorf("%s: possible for %q, want %q", what, got, want)
	}
}

// The calls below work on a copy of their row, so that one person's try leaves nothing for the next.

func reading[T any](row T) call { return func(tx *gorm.DB) *gorm.DB { return tx.Find(new(row)) } }

func deleting[T any](row T) call { return func(tx *gorm.DB) *gorm.DB { return tx.Delete(new(row)) } }

// updating sets the fields that are not zero in row, on the stored row with its key.
func updating[T any](row T) call { return func(tx *gorm.DB) *gorm.DB { return tx.Updates(new(row)) } }

func inserting[T any](row T) call { return func(tx *gorm.DB) *gorm.DB { return tx.Create(new(row)) } }

// asThemselves makes a call that needs the ID of the person who tries it.
func asThemselves(build func(user string) call) call {
	return func(tx *gorm.DB) *gorm.DB {
		subject, err := policy.SubjectFrom(tx.Statement.Context)
		if err != nil {
			tx.AddError(err)
			return tx
		}
		return build(subject.ID)(tx)
	}
}
