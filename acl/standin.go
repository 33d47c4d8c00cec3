package acl

import (
	"crypto/rand"

	"github.com/rowguard/rowguard/policy"
)

func (s *session) as(subject policy.Subject) (*session, error) {
	other, err := s.As(subject)
	return &session{Session: other}, err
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
