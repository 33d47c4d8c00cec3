package property

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gorm.io/gorm"
	"pgregory.net/rapid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/engine"
	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/policy"
)

// world is one policy with its data, in the model and in a database.
type world struct {
	*bench
	t      *rapid.T
	tally  *tally
	scheme *scheme
	state  *state
	guard  *gormplugin.Guard
	root   *gorm.DB
	// tx is the caller's transaction, when there is one.
	tx *gorm.DB
	// last is the latest dump of the database.
	last []string
	// tried counts the outcomes that this world has seen.
	tried map[string]int
}

func newWorld(t *rapid.T, b *bench, shape *plan.Shape, seen *tally) *world {
	d := drawDice(t, "policy")
	w := &world{bench: b, t: t, tally: seen, scheme: d.scheme(), tried: map[string]int{}}
	w.state = drawDice(t, "data").state(w.scheme)
	b.load(t, w.state)
	cfg := &gorm.Config{SkipDefaultTransaction: d.oneIn(4)}
	w.root, w.guard = b.guarded(t, d, w.scheme, cfg, func() int64 { return w.state.now })
	if shape != nil {
		e, err := engine.Of(w.root)
		must(t, err)
		e.Env.Force(*shape)
	}
	for name, rule := range w.state.rules {
		_, err := acl.AddRule(w.system(), name.entity.empty(), rule)
		must(t, err)
	}
	w.expectState("setting up", w.scheme.look(w.state, policy.Subject{}))
	return w
}

func (w *world) handle() *gorm.DB    { return either(w.tx != nil, w.tx, w.root) }
func (w *world) conn() gorm.ConnPool { return w.handle().Statement.ConnPool }
func (w *world) system() *gorm.DB {
	return w.handle().WithContext(policy.AsSystem(context.Background()))
}

// as returns the handle of a new request.
func (w *world) as(who policy.Subject) *gorm.DB {
	return w.handle().WithContext(policy.WithSubject(context.Background(), who))
}

func (w *world) checker() policy.Checker {
	if w.tx != nil {
		return w.guard.WithTx(w.tx)
	}
	return w.guard
}

func (w *world) fail(v *view, format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("%s\nin a caller's transaction: %v, SkipDefaultTransaction: %v\n%v", fmt.Sprintf(format, args...), w.tx != nil, w.root.SkipDefaultTransaction, v)
}

// snapshot reads the database past the guard.
func (w *world) snapshot() []string { return w.dump(w.t, w.conn()) }

func (w *world) expectState(after string, v *view) {
	w.t.Helper()
	w.last = w.snapshot()
	got := slices.DeleteFunc(slices.Clone(w.last), func(line string) bool { return strings.HasPrefix(line, unmodelled) })
	if want := w.state.lines(); !slices.Equal(got, want) {
		w.fail(v, "the database differs from the model after %s\n%s", after, difference(got, want))
	}
}

func (w *world) expectUnchanged(after string, v *view) {
	w.t.Helper()
	if now := w.snapshot(); !slices.Equal(now, w.last) {
		w.fail(v, "the database changed through %s\n%s", after, difference(now, w.last))
	}
}

func (w *world) ask(v *view, r read) (_ []string, answered bool) {
	w.t.Helper()
	got, err := r.run(w, w.as(v.who))
	if w.tooLarge(err) {
		return nil, false
	}
	if err != nil {
		w.fail(v, "%s failed: %v", r.text, err)
	}
	slices.Sort(got)
	return got, true
}

// tooLarge counts a statement that passes SQLite's limit of 1,000 tables, as those of the densest policies can.
func (w *world) tooLarge(err error) bool {
	over := err != nil && !w.postgres && strings.Contains(err.Error(), "nested too deep")
	if over {
		w.tally.tooLarge++
	}
	return over
}

func (w *world) read(d dice) {
	v, kind := w.scheme.look(w.state, d.subject()), pick(d, readKinds...)
	r := kind.draw(d, v)
	want := slices.Sorted(slices.Values(r.model(v)))
	if got, answered := w.ask(v, r); answered && !slices.Equal(got, want) {
		w.fail(v, "%s disagrees with the model\n  got  %q\n  want %q", r.text, got, want)
	}
	w.tally.operations++
	if !slices.Equal(want, slices.Sorted(slices.Values(r.model(v.holding(0))))) {
		w.tally.note(kind.name, allowed)
	}
	if !slices.Equal(want, slices.Sorted(slices.Values(r.model(v.holding(everything))))) {
		w.tally.note(kind.name, denied)
	}
}

// holding is the view of a subject that holds just r on every row. A read's answer
// shows an allow if it differs from that with no rights, and a denial if it
// differs from that with all.
func (v *view) holding(r rights) *view {
	out := *v
	out.carried, out.partly = map[ref]rights{}, nil
	for at := range v.rows {
		out.carried[at] = r
	}
	return &out
}

// candidates is how many calls are tried on the model for each that is made.
const candidates = 12

// choose draws several calls and keeps the most telling: one that changes
// something, or misses exactly one requirement, in a way that this world has not seen. The outcome is nil if none can be made.
func (w *world) choose(d dice, kind writeKind) (v *view, chosen write, outcome *call) {
	best, bestName := 0, ""
	var looking *view
	for i := range candidates {
		if i%4 == 0 {
			looking = w.scheme.look(w.state, d.subject())
		}
		candidate, c := kind.draw(d, looking), newCall(looking)
		candidate.model(c)
		if c.duplicate && w.tx != nil {
			continue // it would end the transaction on PostgreSQL
		}
		reasons := slices.Compact(slices.Sorted(slices.Values(c.unmet)))
		name := strings.Join(either(len(reasons) > 0, reasons, slices.Compact(slices.Sorted(slices.Values(c.met)))), ", ")
		cost := 2*w.tried[name] + d.IntN(4)
		if len(reasons) > 1 || c.duplicate || len(c.open) > 0 || len(reasons) == 0 && c.sameAs(w.state) {
			cost += pick(d, 0, 6, 6, 6, 6, 6, 6, 6)
		}
		if name == selfMade { // few calls are, so none is passed over
			cost = -1
		}
		if outcome == nil || cost < best {
			best, bestName, v, chosen, outcome = cost, name, looking, candidate, c
		}
	}
	w.tried[bestName]++
	return v, chosen, outcome
}

func (w *world) write(d dice) {
	kind := pick(d, writeKinds...)
	if w.scheme.club != nil && d.oneIn(7) {
		kind = writeKind{"join a club", drawJoinClub}
	}
	v, chosen, c := w.choose(d, kind)
	if c == nil { // as when every key of a table is in use
		w.write(d)
		return
	}
	affected, err := chosen.run(w, w.as(v.who))
	w.tally.operations++
	forbidden := errors.Is(err, policy.ErrForbidden)
	if forbidden && v.witnesses(nil) && strings.Contains(err.Error(), "inserted before their parent") {
		c.open = append(c.open, "a check that may read rows which wait for their parent") // the model page allows this denial
	}
	switch {
	case w.tooLarge(err):
		if w.root.SkipDefaultTransaction && w.tx == nil {
			w.restore()
		}
		w.expectUnchanged(chosen.text, v)
	case err == nil && (len(c.unmet) > 0 || c.duplicate):
		w.fail(v, "%s was allowed, but the model misses %q (duplicate key: %v)\n%s", chosen.text, c.unmet, c.duplicate, difference(w.snapshot(), w.last))
	case err != nil && !c.duplicate && (!forbidden || len(c.unmet)+len(c.open) == 0):
		w.fail(v, "%s failed with %q, but the model misses %q", chosen.text, err, c.unmet)
	case err != nil:
		if !forbidden && w.root.SkipDefaultTransaction {
			w.restore() // GORM promises nothing after an error of the database
		}
		w.expectUnchanged(fmt.Sprintf("%s, which failed with %q", chosen.text, err), v)
		w.tally.noteDenial(kind.name, c, w.tx != nil)
	default:
		if affected != uncounted && affected != c.affected {
			w.fail(v, "%s affected %d rows, want %d", chosen.text, affected, c.affected)
		}
		if !c.sameAs(w.state) {
			w.tally.noteAllow(kind.name, c, w.tx != nil)
		}
		w.state = c.state
		w.expectState(chosen.text, v)
		w.expectNoGain(chosen.text, v, c)
	}
}

// restore puts the model's rows back into the database.
func (w *world) restore() {
	w.load(w.t, w.state)
	for name, rule := range w.state.rules {
		_, err := acl.AddRule(w.system(), name.entity.empty(), rule)
		must(w.t, err)
	}
	w.last = w.snapshot()
}

// expectNoGain holds that a call gave its maker no right on a row that existed before.
// It tests the link rules themselves, where the rest tests that the product follows them.
func (w *world) expectNoGain(text string, before *view, c *call) {
	for at := range before.rows {
		if gained := c.held(at) &^ before.held(at); gained != 0 && !c.regains {
			w.fail(before, "%s gave its maker %v on %v", text, gained, at)
		}
	}
}

// transact makes a few calls in a caller's transaction, between two writes of its own.
func (w *world) transact(d dice) {
	state, last := w.state, w.last
	w.tx = w.root.Begin()
	must(w.t, w.tx.Error)
	defer func(tx *gorm.DB) { w.tx = nil; tx.Rollback() }(w.tx)
	mark := func() {
		must(w.t, w.tx.Create(&Mark{}).Error)
		w.last = w.snapshot()
	}
	mark()
	for range 2 + d.IntN(3) {
		pick(d, w.write, w.write, w.read)(d)
	}
	mark()
	end := w.tx.Commit
	if d.oneIn(3) {
		end, w.state, w.last = w.tx.Rollback, state, last
	}
	must(w.t, end().Error)
	w.tx = nil
	w.expectUnchanged("the end of a transaction", w.scheme.look(w.state, policy.Subject{}))
}

func (w *world) wait() {
	w.state = w.state.clone()
	w.state.now += 60
}
