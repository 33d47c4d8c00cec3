package httpguard

import (
	"reflect"
	"sync"
)

// Echo lets any middleware or handler show an error at once, by calling the
// application's HTTPErrorHandler, as its Logger does. Such an error is on the
// wire before it returns to the gate, if it returns at all. The one place that
// sees it in time is that handler, so each Echo package wraps it. Wrapping the
// context would break an application that asserts its own context type, and
// cannot be done in Echo v5.

// Show gives show the error that the framework should show for err, unless the
// application's ErrorHandler has dealt with it. Outside a gate that is err itself.
func Show[C any](a Adapter[C], c C, err error, show func(error)) {
	v := visitOf[C](a.Request(c).Context())
	// Translating for the resolver or the ErrorHandler would call them again.
	if err == nil || v == nil || v.ended.Load() || v.rejecting.Load() || insideResolver() {
		show(err)
		return
	}
	v.showing.Store(true)
	defer v.showing.Store(false)
	if err = v.answer(c, err); err != nil {
		show(err)
	}
}

// Interceptor wraps error handlers of type H, each of them once.
type Interceptor[H any] struct {
	// Wrap must not be inlined, since its results are known by their code address.
	Wrap func(H) H

	seen sync.Map // *H to *sync.Once
}

// Install wraps *handler, and does not write to it if it is wrapped already.
func (i *Interceptor[H]) Install(handler *H) {
	wrapped := i.Wrap(*handler)
	if reflect.ValueOf(wrapped).Pointer() != reflect.ValueOf(*handler).Pointer() {
		*handler = wrapped
	}
}

// InstallOnce is Install for use during requests. The first call for a handler
// does the work, and the others wait for it.
func (i *Interceptor[H]) InstallOnce(handler *H) {
	once, ok := i.seen.Load(handler)
	if !ok {
		once, _ = i.seen.LoadOrStore(handler, new(sync.Once))
	}
	once.(*sync.Once).Do(func() { i.Install(handler) })
}
