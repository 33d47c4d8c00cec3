package property

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/rowguard/rowguard/internal/plan"
	"github.com/rowguard/rowguard/internal/testdb"
)

// quickRun is enough operations to reach an allow and a denial of every kind.
const quickRun = 1500

var (
	operations = flag.Int("operations", quickRun, "how many operations the model test makes on each database")
	firstSeed  = flag.Uint64("seed", 1, "where the model test's seeds start")
	statements = flag.Int("statements", 260, "how many statements of the grammar are tried on each database, outside the fuzzer")
	keepGoing  = flag.Bool("keepgoing", false, "go on after a world of the model test has failed")
)

func TestMain(m *testing.M) { os.Exit(testdb.LongMain(m)) }

// TestProductAgreesWithModel takes turns between the planner's own choice of SQL
// and each of its shapes.
func TestProductAgreesWithModel(t *testing.T) {
	shapes := []*plan.Shape{nil}
	for _, shape := range plan.Shapes() {
		shapes = append(shapes, &shape)
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		b, seen := newBench(t, d), &tally{counts: map[string][2]int{}}
		for seed := *firstSeed; seen.operations < *operations && seen.worlds < *operations; seed++ {
			shape, name := shapes[seed%uint64(len(shapes))], "unforced"
			if shape != nil {
				name = shape.String()
			}
			seen.worlds++
			passed := t.Run(fmt.Sprint(seed, "-", name), func(t *testing.T) {
				t.Logf("%d operations so far; repeat this world with -seed %d -operations 1", seen.operations, seed)
				setRapid(t, "checks", "1")
				setRapid(t, "steps", "40")
				setRapid(t, "nofailfile", "true")
				setRapid(t, "seed", strconv.FormatUint(seed, 10))
				rapid.Check(t, func(t *rapid.T) { play(t, newWorld(t, b, shape, seen)) })
			})
			if !passed && !*keepGoing {
				return
			}
		}
		t.Log(seen)
		if *operations >= quickRun {
			seen.expectEveryKind(t)
		}
	})
}

// setRapid is the only way to give rapid a seed from a test.
func setRapid(t *testing.T, name, value string) {
	must(t, flag.Set("rapid."+name, value))
}

func play(t *rapid.T, w *world) {
	t.Repeat(map[string]func(*rapid.T){"step": func(t *rapid.T) {
		d := drawDice(t, "step")
		switch n := d.IntN(100); {
		case n < 50:
			w.write(d)
		case n < 88:
			w.read(d)
		case n < 94:
			w.transact(d)
		case n < 97:
			w.disturbHidden(d)
		case n < 98:
			w.withoutSubject(d)
		default:
			w.wait()
		}
	}})
}
