package property

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

type outcome int

const (
	allowed outcome = iota
	denied
)

// tally counts what a run has reached, so that one that proves little fails.
type tally struct {
	worlds, operations, undecided int
	// tooLarge counts the statements that passed a limit of the database.
	tooLarge int
	counts   map[string][2]int
}

func (t *tally) note(name string, o outcome) {
	counts := t.counts[name]
	counts[o]++
	t.counts[name] = counts
}

const (
	inTransaction = "any write in a caller's transaction"
	requirement   = "needs "
)

func (t *tally) noteAllow(kind string, c *call, inside bool) {
	t.noteWrite(kind, c, inside, allowed, c.met)
}

// noteDenial counts a requirement only where it alone caused the denial.
func (t *tally) noteDenial(kind string, c *call, inside bool) {
	if len(c.unmet) > 0 && !c.duplicate {
		alone := !slices.ContainsFunc(c.unmet, func(name string) bool { return name != c.unmet[0] })
		t.noteWrite(kind, c, inside, denied, either(alone, c.unmet, nil))
	} else if len(c.open) > 0 {
		t.undecided++
	}
}

func (t *tally) noteWrite(kind string, c *call, inside bool, o outcome, requirements []string) {
	t.note(kind, o)
	if inside {
		t.note(inTransaction, o)
	}
	if len(c.unmet) == 0 && len(c.open) > 0 {
		t.undecided++
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(requirements))) {
		t.note(requirement+name, o)
	}
}

func (t *tally) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%d operations in %d worlds; the documents left %d undecided, and %d were too large for the database\n%-72s %7s %7s\n", t.operations, t.worlds, t.undecided, t.tooLarge, "", "allowed", "denied")
	for _, name := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(&out, "%-72s %7d %7d\n", name, t.counts[name][allowed], t.counts[name][denied])
	}
	return out.String()
}

func (t *tally) expectEveryKind(tb testing.TB) {
	names := []string{inTransaction}
	for _, kind := range readKinds {
		names = append(names, kind.name)
	}
	for _, kind := range writeKinds {
		names = append(names, kind.name)
	}
	for _, name := range names {
		if counts := t.counts[name]; counts[allowed] == 0 || counts[denied] == 0 {
			tb.Errorf("%s was allowed %d times and denied %d times; the generators must reach both", name, counts[allowed], counts[denied])
		}
	}
	if t.tooLarge > t.operations/100 {
		tb.Errorf("%d of %d operations were too large for the database", t.tooLarge, t.operations)
	}
	if t.counts[hiddenFields][allowed] == 0 {
		tb.Error("the generators never changed a hidden field")
	}
	if t.counts[requirement+selfMade][denied] == 0 {
		tb.Error("no write was denied for want of " + selfMade)
	}
	if t.counts["hidden rows changed"][allowed] == 0 || t.counts["no subject"][denied] == 0 {
		tb.Error("the generators never changed a hidden row, or never left the subject out")
	}
}
