package observe

import (
	"context"

	"github.com/rowguard/rowguard/internal/model"
)

type trialKey struct{}

// Enforcing returns the context of a trial: a statement that is filtered with it treats the observed tables
// for which enforced holds as if they were enforced. So do the statements of the custom checks that it calls.
func Enforcing(ctx context.Context, enforced func(*model.Table) bool) context.Context {
	return context.WithValue(ctx, trialKey{}, enforced)
}

// InTrial reports whether ctx is that of a trial, whose statements are not the application's own traffic.
func InTrial(ctx context.Context) bool { return ctx.Value(trialKey{}) != nil }

// Enforces reports whether ctx is that of a trial in which t is enforced.
func Enforces(ctx context.Context, t *model.Table) bool {
	enforced, ok := ctx.Value(trialKey{}).(func(*model.Table) bool)
	return ok && enforced(t)
}
