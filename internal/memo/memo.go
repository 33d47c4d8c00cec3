// Package memo keeps what has been worked out. [Map] is a bounded cache, and [With] gives
// each acting subject a place on its context, so that a request reads its memberships once.
package memo

import (
	"context"
	"sync"
)

type key struct{}

// With returns a context that has a new, empty memo.
func With(ctx context.Context) context.Context {
	return context.WithValue(ctx, key{}, new(sync.Map))
}

// Load returns what owner stored in the context's memo, or nil.
func Load[O, V any](ctx context.Context, owner *O) *V {
	m, ok := ctx.Value(key{}).(*sync.Map)
	if !ok {
		return nil
	}
	stored, _ := m.Load(owner)
	v, _ := stored.(*V)
	return v
}

// Store keeps v for owner. It does nothing on a context without a memo.
func Store[O, V any](ctx context.Context, owner *O, v *V) {
	if m, ok := ctx.Value(key{}).(*sync.Map); ok {
		m.Store(owner, v)
	}
}
