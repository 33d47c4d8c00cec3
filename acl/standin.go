package acl

import (
	"crypto/rand"

	"github.com/rowguard/rowguard/policy"
)

// as returns a session of another subject on the same connection. Its context
// acts as that subject too, because a custom check's own queries must run as they
// do in that subject's requests.
func (s *session) as(subject policy.Subject) (*session, error) {
	other, db := *s.Session, *s.DB
	db.Ctx = policy.WithSubject(db.Ctx, subject)
	other.DB = &db
	var err error
	other.Compiler, err = other.As(subject)
	return &session{Session: &other}, err
}

// standIn is the subject that has a principal, and nothing that does not follow
// from it. Except for a user, that is someone whom no grant or row names.
func standIn(p policy.Principal) policy.Subject {
	stranger := "stand-in-" + rand.Text()
	switch {
	case p == policy.Everyone:
		return policy.Subject{}
	case p.Kind() == policy.KindUser:
		return policy.Subject{ID: p.Name()}
	case p.Kind() == policy.KindGroup:
		return policy.Subject{ID: stranger, Groups: []string{p.Name()}}
	case p.Kind() == policy.KindRole:
		return policy.Subject{ID: stranger, Roles: []string{p.Name()}}
	}
	return policy.Subject{ID: stranger}
}
