// Package routename carries a route's name on a request's context, from the middleware to observe mode.
// It stands apart so that the middleware need not import GORM.
package routename

import (
	"context"
	"fmt"
)

type key struct{}

// With returns a context that belongs to the route.
func With(ctx context.Context, route fmt.Stringer) context.Context {
	return context.WithValue(ctx, key{}, route)
}

// Of names the route of a request's context, and is empty for any other.
func Of(ctx context.Context) string {
	if route, ok := ctx.Value(key{}).(fmt.Stringer); ok {
		return route.String()
	}
	return ""
}
