// Package policytest helps to test a policy: act as a subject, and assert what
// it may do. A failed assertion prints the explanation of the decision.
//
//	bob := policytest.As(db, policy.Subject{ID: "bob"})
//	policytest.Allowed(t, bob, policy.Read, &doc)
//	policytest.Denied(t, bob, policy.Delete, &doc)
//
// Assertions judge the stored row, inside the handle's transaction if it has one,
// and give the enforced answer in observe mode too.
package policytest

import (
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// As returns a handle on db that acts as subject.
func As(db *gorm.DB, subject policy.Subject) *gorm.DB {
	return db.WithContext(policy.WithSubject(db.Statement.Context, subject))
}

// AsSystem returns a handle on db to which no check applies, for setting up rows.
func AsSystem(db *gorm.DB) *gorm.DB {
	return db.WithContext(policy.AsSystem(db.Statement.Context))
}

// Allowed marks the test as failed unless the subject of tx holds p on row.
func Allowed(tb testing.TB, tx *gorm.DB, p policy.Permission, row any) {
	tb.Helper()
	assert(tb, tx, p, row, true)
}

// Denied marks the test as failed if the subject of tx holds p on row. It does so
// too if the row does not exist, since that would prove nothing about the policy.
func Denied(tb testing.TB, tx *gorm.DB, p policy.Permission, row any) {
	tb.Helper()
	assert(tb, tx, p, row, false)
}

func assert(tb testing.TB, tx *gorm.DB, p policy.Permission, row any, want bool) {
	tb.Helper()
	subject, err := policy.SubjectFrom(tx.Statement.Context)
	if err != nil {
		tb.Errorf("cannot check %s: %v; make the handle with policytest.As", p, err)
		return
	}
	why, err := acl.Explain(AsSystem(tx), subject, p, row)
	if err != nil {
		tb.Errorf("cannot check %s: %v", p, err)
		return
	}
	who := policy.User(subject.ID)
	if subject.Anonymous() {
		who = "the anonymous subject"
	}
	if verdict := map[bool]string{true: "allowed", false: "denied"}; why.Holds != want {
		tb.Errorf("%s is %s %s on %s, and should be %s:\n%s", who, verdict[why.Holds], p, why.Row, verdict[want], why)
	}
}
