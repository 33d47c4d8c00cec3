// Package httpguard is what the middleware for Echo v4, Echo v5 and net/http
// share: all of the logic. C is a framework's per-request value, and an
// [Adapter] is how this package uses one.
//
// A request enters at [Gate.Serve], which puts a lazily resolved subject on its
// context. Whether an anonymous caller may go on is then decided in one of three
// places: at the route's [Annotation], if it has one; at the gate, if nothing
// that follows could authenticate, or the application says that nothing does; and
// otherwise when the first protected statement runs or the first byte is written
// (hold.go). Errors on the way back become statuses (answer.go), and so do those
// that are shown before they get back (intercept.go).
package httpguard
