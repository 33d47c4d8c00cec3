// Package observe is what observe mode needs besides the policy: a safe way to compare two
// answers to a read, the chain of callers that asked, and a bounded record of what was found.
package observe

import "time"

// Kind says what enforcement would do to a call.
type Kind string

// The kinds of finding.
const (
	// Changed is a read that would succeed with another answer.
	Changed Kind = "changed"
	// NotCompared is a read whose answer may change, but could not be tried.
	NotCompared Kind = "not compared"
	// Denied is a call that the subject lacks a permission for, or a lookup that would find no row.
	Denied Kind = "denied"
	// NoSubject is a call whose context has no subject.
	NoSubject Kind = "no subject"
	// Refused is a statement on which the policy cannot be enforced.
	Refused Kind = "refused"
	// Invalid is a call that could not be judged because of a mistake or a limit.
	Invalid Kind = "invalid"
)

// Summary is what one guard has observed in this process. It holds no value of any row.
type Summary struct {
	// Since is when the guard was installed.
	Since time.Time `json:"since"`
	// SampleRate is the share of reads that are compared, from 0 to 1.
	SampleRate float64 `json:"sample_rate"`
	// Entities are the observed models, in the policy's order.
	Entities []Entity `json:"entities"`
	// Findings are sorted by route, entity and kind.
	Findings []Finding `json:"findings"`
	// Forgotten counts the chains that have made room for newer ones. Entities still count their calls.
	Forgotten int64 `json:"forgotten"`
}

// Ready names the entities for which [Entity.Quiet] holds.
func (s Summary) Ready(period time.Duration, calls int64) []string {
	var names []string
	for _, e := range s.Entities {
		if e.Quiet(period, calls) {
			names = append(names, e.Name)
		}
	}
	return names
}

// Entity is how the calls on one observed model have fared.
type Entity struct {
	// Name is the model's name, and Table its table's.
	Name  string `json:"name"`
	Table string `json:"table"`
	// Findings counts what has been found, and LastFinding is the time of the latest.
	Findings    int64     `json:"findings"`
	LastFinding time.Time `json:"last_finding,omitzero"`
	// QuietCalls counts the statements since then that were judged and would not change. Those
	// of the system, and reads that were not sampled, are not among them.
	QuietCalls int64 `json:"quiet_calls"`
	// QuietSince and QuietUntil are the times of the first and the latest of those.
	QuietSince time.Time `json:"quiet_since,omitzero"`
	QuietUntil time.Time `json:"quiet_until,omitzero"`
}

// Quiet reports whether at least so many calls, spread over at least the period, have been judged
// since the latest finding. It is false for an entity without traffic, however long that lasts.
func (e Entity) Quiet(period time.Duration, calls int64) bool {
	return e.QuietCalls >= max(calls, 1) && e.QuietUntil.Sub(e.QuietSince) >= period
}

// Finding is all the calls of one kind that one route has made on one entity.
type Finding struct {
	// Route is such as "GET /notes/:id". It is empty if the call's context is not a request's.
	Route string `json:"route"`
	// Entity is the model's name. It is empty for a finding about no model, such as an anonymous caller.
	Entity string `json:"entity"`
	Kind   Kind   `json:"kind"`
	Calls  int64  `json:"calls"`
	// Chains are the distinct ways by which the calls came, the busiest first.
	Chains []Chain `json:"chains"`
}

// Chain is the calls of a finding that came through the same callers.
type Chain struct {
	// Callers start with the function that called GORM, and end with the handler. There are none for a route's annotation.
	Callers []Caller  `json:"callers"`
	Calls   int64     `json:"calls"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// Detail says in words what would have happened to the latest call. Its wording may change.
	Detail string `json:"detail"`
	// Rows and EnforcedRows are the sizes of the latest read's answer, as it was and as it would be.
	// For a count they are the numbers counted. Both are zero if no answers were compared.
	Rows         int64 `json:"rows"`
	EnforcedRows int64 `json:"enforced_rows"`
}
