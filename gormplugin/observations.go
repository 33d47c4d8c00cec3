package gormplugin

import (
	"fmt"

	"github.com/rowguard/rowguard/internal/observe"
	"github.com/rowguard/rowguard/policy"
)

type (
	// Observations is what observe mode has found in this process. It holds no value of any row.
	// Its Entities are a list of [ObservedEntity], and its Findings one of [Finding]. Its method
	// Ready(period, calls) names the entities that are quiet. docs/observe.md lists every field.
	Observations = observe.Summary

	// ObservedEntity is how the calls on one observed model have fared. Its method Quiet(period, calls)
	// reports whether so many calls, spread over the period, have been judged since its latest finding.
	ObservedEntity = observe.Entity

	// Finding counts the Calls of one Kind that one Route has made on one Entity, and lists their Chains.
	// Kind is "changed", "not compared", "denied", "no subject", "refused" or "invalid".
	Finding = observe.Finding

	// Chain counts the Calls of a finding that came through the same Callers. Rows and
	// EnforcedRows are the sizes of the latest read's answer, as it was and as it would be.
	Chain = observe.Chain

	// Caller is a Function, File and Line of the application's.
	Caller = observe.Caller
)

// Observations returns a copy of what observe mode has found since db.Use. To learn
// which models a day of traffic has shown to be safe to enforce:
//
//	ready := guard.Observations().Ready(24*time.Hour, 100) // [Note Comment]
func (g *Guard) Observations() Observations {
	if e := g.engine.Load(); e != nil {
		return e.Observations()
	}
	return Observations{}
}

// SampleReads sets the share of observed reads that are compared with their enforced answer, from 0
// for none to 1, the default, for all. Writes, routes and calls without a subject are
// always judged. It may be called at any time, from any goroutine.
func (g *Guard) SampleReads(rate float64) error {
	if !(rate >= 0 && rate <= 1) { // NaN fails both
		return fmt.Errorf("%w: the sampling rate is %v; give one from 0 to 1, such as 0.05 for one read in twenty", policy.ErrInvalid, rate)
	}
	recorder := g.config.Recorder
	if recorder == nil { // the guard came from WithTx
		e, err := g.installed()
		if err != nil {
			return err
		}
		recorder = e.Recorder
	}
	recorder.SetRate(rate)
	return nil
}
