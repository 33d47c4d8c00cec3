package acl

import (
	"context"
	"fmt"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// Directory is what the application knows about its users and groups, and rowguard does not. Each function
// may be nil. A directory changes no decision: it informs checks, reports, previews and warnings.
//
// Each function's context acts as the administrator who asks. Names and Search should query with it as it is, so that the guard
// leaves out the rows and fields that this administrator may not read. Subject must find what the resolver
// would, which may need [policy.AsSystem]. The values of its attributes are never shown.
type Directory struct {
	// Subject returns the subject that the application's resolver would make for the user with this ID,
	// with its groups, roles and attributes. found is false if there is no such user.
	Subject func(ctx context.Context, id string) (subject policy.Subject, found bool, err error)
	// Names returns a display name for each of the principals that it knows. It leaves the others out.
	Names func(ctx context.Context, principals []policy.Principal) (map[policy.Principal]string, error)
	// Search returns up to limit users, groups or roles whose name or ID matches text. Empty text matches all.
	Search func(ctx context.Context, text string, limit int) ([]policy.Principal, error)

	_ struct{} // so that literals name their fields, and more can be added
}

type directoryKey struct{}

// WithDirectory returns a handle on which [Holders] and [Rights] judge each user as the subject that d gives,
// and on which a principal that d knows is not warned of as unknown. It has an effect only for
// administrators and the system: an owner could otherwise try other users' attributes against hidden rows.
func WithDirectory(tx *gorm.DB, d Directory) *gorm.DB {
	return tx.WithContext(context.WithValue(tx.Statement.Context, directoryKey{}, d))
}

func directoryOf(ctx context.Context) Directory {
	d, _ := ctx.Value(directoryKey{}).(Directory)
	return d
}

// asHolder returns the session of the subject that stands for a principal.
func (s *session) asHolder(p policy.Principal) (*session, error) {
	lookUp := directoryOf(s.DB.Ctx).Subject
	if lookUp == nil || p.Kind() != policy.KindUser || !s.Administrator() {
		return s.as(standIn(p))
	}
	subject, found, err := lookUp(s.DB.Ctx, p.Name())
	switch {
	case err != nil:
		// It is not wrapped, or the directory's own denial or mistake could pass for the caller's.
		return nil, fmt.Errorf("rowguard: the directory failed to look up %s: %s", p, err.Error())
	case !found:
		return s.as(standIn(p))
	}
	subject.ID = p.Name()
	return s.as(subject)
}

// lacks returns those of the principals that the directory does not know. One that fails knows nobody,
// since all that depends on it is a warning.
func (d Directory) lacks(ctx context.Context, principals []policy.Principal) (unknown []policy.Principal) {
	var names map[policy.Principal]string
	if d.Names != nil && len(principals) > 0 {
		if found, err := d.Names(ctx, principals); err == nil {
			names = found
		}
	}
	for _, p := range principals {
		_, known := names[p]
		if !known && d.Subject != nil && p.Kind() == policy.KindUser {
			_, found, err := d.Subject(ctx, p.Name())
			known = found && err == nil
		}
		if !known {
			unknown = append(unknown, p)
		}
	}
	return unknown
}
