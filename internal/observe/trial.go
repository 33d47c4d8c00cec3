package observe

import (
	"context"

	"github.com/rowguard/rowguard/internal/model"
)

type trialKey struct{}

type trial struct {
	box      *Sandbox
	enforced func(*model.Table) bool
}

// Enforcing returns the context of a trial: a statement that is filtered with it treats the observed tables
// for which enforced holds as if they were enforced. So do the statements of the custom checks that it calls.
func (b *Sandbox) Enforcing(ctx context.Context, enforced func(*model.Table) bool) context.Context {
	return context.WithValue(b.limited(ctx), trialKey{}, trial{b, enforced})
}

// InTrial reports whether ctx is that of a trial, whose statements are not the application's own traffic.
func InTrial(ctx context.Context) bool { return ctx.Value(trialKey{}) != nil }

// Enforces reports whether ctx is that of a trial in which t is enforced.
func Enforces(ctx context.Context, t *model.Table) bool {
	running, ok := ctx.Value(trialKey{}).(trial)
	return ok && running.enforced(t)
}

// Spent returns an error if ctx is that of a trial which must stop. Its own Err may not say so.
func Spent(ctx context.Context) error {
	if running, ok := ctx.Value(trialKey{}).(trial); ok {
		return running.box.spent()
	}
	return nil
}
