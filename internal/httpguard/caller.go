package httpguard

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rowguard/rowguard/policy"
)

// resolverWait is how long a goroutine waits for another that is in the resolver.
// It is bounded because the resolver may be waiting for that very goroutine.
const resolverWait = 10 * time.Second

var (
	errResolving = fmt.Errorf("%w: the subject is still being resolved; a query that the resolver makes needs policy.AsSystem", policy.ErrNoSubject)
	errEnded     = fmt.Errorf("%w: the request ended before its subject was resolved", policy.ErrNoSubject)
	errPanicked  = errors.New("rowguard: the resolver panicked")
)

// identity is one answer of the resolver.
type identity struct {
	subject policy.Subject
	err     error
}

func (id identity) authenticated() bool { return !id.subject.Anonymous() }

// caller finds out who is making a request. A subject with an ID is final. Any
// other answer is provisional until it is settled, since authentication may be yet to run.
type caller[C any] struct {
	resolve func(C) (policy.Subject, error)
	final   atomic.Pointer[identity]

	turn   chan struct{} // a lock on the fields below that can be waited for with a limit
	c      C             // dropped with the final answer: frameworks reuse it
	latest identity
}

func newCaller[C any](c C, resolve func(C) (policy.Subject, error)) *caller[C] {
	return &caller[C]{resolve: resolve, turn: make(chan struct{}, 1), c: c}
}

// ask is identify for statements, which may come from any goroutine, from the
// resolver itself, and after the request has ended.
func (k *caller[C]) ask() (identity, error) {
	if id := k.final.Load(); id != nil {
		return *id, nil
	}
	select {
	case k.turn <- struct{}{}:
	default:
		if insideResolver() {
			return identity{}, errResolving
		}
		select {
		case k.turn <- struct{}{}:
		case <-time.After(resolverWait):
			return identity{}, errResolving
		}
	}
	defer k.unlock()
	return k.refresh(false), nil
}

// identify calls the resolver unless the answer is final, and with last makes it so.
func (k *caller[C]) identify(last bool) identity {
	if id := k.final.Load(); id != nil {
		return *id
	}
	k.lock()
	defer k.unlock()
	return k.refresh(last)
}

// settle makes the latest answer final.
func (k *caller[C]) settle() identity {
	k.lock()
	defer k.unlock()
	return k.finish(k.latest)
}

// follow gives the resolver c from now on, in case middleware has wrapped or replaced it.
func (k *caller[C]) follow(c C) {
	k.lock()
	defer k.unlock()
	if k.final.Load() == nil {
		k.c = c
	}
}

// leave ends the use of c. With resolve, goroutines that outlive the request
// keep its subject even if nothing has asked for it so far.
func (k *caller[C]) leave(resolve bool) {
	k.lock()
	defer k.unlock()
	if resolve {
		k.refresh(true)
	} else {
		k.finish(identity{err: errEnded})
	}
}

func (k *caller[C]) lock()   { k.turn <- struct{}{} }
func (k *caller[C]) unlock() { <-k.turn }

func (k *caller[C]) refresh(last bool) identity {
	if id := k.final.Load(); id != nil {
		return *id
	}
	k.latest = callResolver(func() (policy.Subject, error) { return k.resolve(k.c) })
	if last || k.latest.authenticated() {
		return k.finish(k.latest)
	}
	return k.latest
}

func (k *caller[C]) finish(id identity) identity {
	k.final.CompareAndSwap(nil, &id)
	k.c = *new(C)
	return *k.final.Load()
}

// callResolver treats a type assertion on a missing value, such as
// c.Get("user").(*jwt.Token), as an anonymous caller.
func callResolver(resolve func() (policy.Subject, error)) (id identity) {
	defer func() {
		p := recover()
		if failed, ok := p.(*runtime.TypeAssertionError); p == nil || ok && strings.Contains(failed.Error(), " is nil, not ") {
			return
		}
		id.err = fmt.Errorf("%w: %v\n%s", errPanicked, p, debug.Stack())
	}()
	s, err := resolve()
	if err != nil {
		return identity{err: err}
	}
	s.Groups, s.Roles, s.Attrs = slices.Clone(s.Groups), slices.Clone(s.Roles), maps.Clone(s.Attrs)
	return identity{subject: s}
}

// insideResolver reports whether this goroutine is running a resolver. The stack
// is the only witness: a resolver's query can carry the same context as a handler's.
func insideResolver() bool {
	name := runtime.FuncForPC(reflect.ValueOf(callResolver).Pointer()).Name()
	stack := make([]uintptr, 256)
	frames := runtime.CallersFrames(stack[:runtime.Callers(0, stack)])
	for {
		frame, more := frames.Next()
		if frame.Function == name || !more {
			return frame.Function == name
		}
	}
}
