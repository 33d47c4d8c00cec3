package observe

import (
	"strconv"
	"testing"
	"time"

	"github.com/rowguard/rowguard/internal/model"
)

func TestTheSummaryForgetsTheStalestChainsButNoEntitysCount(t *testing.T) {
	var r Recorder
	notes := []*model.Table{{Name: "notes", Label: "Note", Protected: true, Observed: true}}
	see := func(route string) bool {
		return r.Record(time.Now(), Sighting{Kind: Changed, Route: route, Tables: notes, Callers: []Caller{{"f", "f.go", 1}}})
	}
	for i := range MaxChains + 10 {
		if rare, busy := see(strconv.Itoa(i)), see("busy"); !rare || busy != (i == 0) {
			t.Fatalf("round %d: the rare chain is new: %v, the busy one: %v", i, rare, busy)
		}
	}
	s := r.Summary(time.Time{}, notes)
	if len(s.Findings) != MaxChains || s.Forgotten != 11 || s.Entities[0].Findings != 2*(MaxChains+10) {
		t.Errorf("%d findings, %d forgotten, entities %+v", len(s.Findings), s.Forgotten, s.Entities)
	}
	s.Findings[0].Chains[0].Callers[0].Line = 2
	if line := r.Summary(time.Time{}, notes).Findings[0].Chains[0].Callers[0].Line; line != 1 {
		t.Errorf("editing a summary changed the recorder's line to %d", line)
	}
}
