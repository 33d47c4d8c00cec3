package observe

import (
	"cmp"
	"container/list"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rowguard/rowguard/internal/model"
)

// MaxChains is how many chains a recorder keeps. Past it, the one that has not come for longest is forgotten.
const MaxChains = 2000

// Sighting is one call that enforcement would treat differently.
type Sighting struct {
	Kind    Kind
	Route   string
	Callers []Caller
	// Tables are the observed tables whose enforcement would make the difference.
	Tables []*model.Table
	Outcome
}

// Outcome is what a [Chain] says of its latest call.
type Outcome struct {
	Detail string
	// Counted is set if two answers were compared, and the numbers are theirs.
	Counted            bool
	Rows, EnforcedRows int64
}

// Recorder gathers a [Summary]. Its zero value is ready, samples every read, and is safe for concurrent use.
type Recorder struct {
	// rate is the share of reads that are compared. Nil means all.
	rate atomic.Pointer[float64]

	mu        sync.Mutex
	entities  map[string]*Entity // by table
	chains    map[chainKey]*list.Element
	recent    list.List // of *record, the latest first
	forgotten int64
}

type group struct {
	route, entity, table string
	kind                 Kind
}

type chainKey struct {
	group
	callers [sha256.Size]byte
}

type record struct {
	chainKey
	Chain
}

// SetRate sets the share of reads that are compared, from 0 to 1.
func (r *Recorder) SetRate(rate float64) { r.rate.Store(&rate) }

// Rate returns the share of reads that are compared.
func (r *Recorder) Rate() float64 {
	if rate := r.rate.Load(); rate != nil {
		return *rate
	}
	return 1
}

// Sample decides whether to compare one read.
func (r *Recorder) Sample() bool { return rand.Float64() < r.Rate() }

// EntitiesOf lists the entities that answer for some tables. A join table is enforced
// as soon as one of its ends is, so each end answers for it.
func EntitiesOf(tables []*model.Table) (entities []*model.Table) {
	add := func(t *model.Table) {
		if !slices.ContainsFunc(entities, func(e *model.Table) bool { return e.Name == t.Name }) {
			entities = append(entities, t)
		}
	}
	for _, t := range tables {
		if t.Protected {
			add(t)
			continue
		}
		for _, end := range t.Ends {
			add(end.Table)
		}
	}
	return entities
}

func (r *Recorder) entity(t *model.Table) *Entity {
	if r.entities == nil {
		r.entities = map[string]*Entity{}
	}
	if r.entities[t.Name] == nil {
		r.entities[t.Name] = &Entity{Name: t.Label, Table: t.Name}
	}
	return r.entities[t.Name]
}

// Quiet counts a statement on the tables that enforcement would leave as it is.
func (r *Recorder) Quiet(now time.Time, tables ...*model.Table) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range EntitiesOf(tables) {
		e := r.entity(t)
		if e.QuietCalls++; e.QuietCalls == 1 {
			e.QuietSince, e.QuietUntil = now, now
		} else if now.After(e.QuietUntil) {
			e.QuietUntil = now
		}
	}
}

// Record counts a sighting, and reports whether it is the first of its chain.
func (r *Recorder) Record(now time.Time, s Sighting) (first bool) {
	key := chainKey{group{route: s.Route, kind: s.Kind}, sha256.Sum256([]byte(Describe(s.Callers)))}
	entities := EntitiesOf(s.Tables)
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(entities) == 0 {
		return r.count(now, key, s)
	}
	for _, t := range entities {
		e := r.entity(t)
		*e = Entity{Name: e.Name, Table: e.Table, Findings: e.Findings + 1, LastFinding: now}
		key.entity, key.table = t.Label, t.Name
		first = r.count(now, key, s) || first
	}
	return first
}

func (r *Recorder) count(now time.Time, key chainKey, s Sighting) (first bool) {
	if r.chains == nil {
		r.chains = map[chainKey]*list.Element{}
	}
	element, known := r.chains[key]
	if !known {
		if len(r.chains) == MaxChains {
			delete(r.chains, r.recent.Remove(r.recent.Back()).(*record).chainKey)
			r.forgotten++
		}
		element = r.recent.PushFront(&record{key, Chain{Callers: s.Callers, First: now}})
		r.chains[key] = element
	}
	r.recent.MoveToFront(element)
	c := &element.Value.(*record).Chain
	c.Calls, c.Last, c.Detail, c.Rows, c.EnforcedRows = c.Calls+1, now, s.Detail, s.Rows, s.EnforcedRows
	return !known
}

// Summary returns a copy of what has been recorded, for a policy with these entities.
func (r *Recorder) Summary(since time.Time, entities []*model.Table) Summary {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := Summary{Since: since, SampleRate: r.Rate(), Entities: []Entity{}, Findings: []Finding{}, Forgotten: r.forgotten}
	for _, t := range entities {
		if t.Observed {
			s.Entities = append(s.Entities, *r.entity(t))
		}
	}
	places := map[group]int{}
	for element := r.recent.Front(); element != nil; element = element.Next() {
		rec := *element.Value.(*record)
		if _, placed := places[rec.group]; !placed {
			places[rec.group] = len(s.Findings)
			s.Findings = append(s.Findings, Finding{Route: rec.route, Entity: rec.entity, Kind: rec.kind})
		}
		rec.Callers = append([]Caller{}, rec.Callers...)
		f := &s.Findings[places[rec.group]]
		f.Calls, f.Chains = f.Calls+rec.Calls, append(f.Chains, rec.Chain)
	}
	for _, f := range s.Findings {
		slices.SortStableFunc(f.Chains, func(a, b Chain) int { return cmp.Compare(b.Calls, a.Calls) })
	}
	slices.SortStableFunc(s.Findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.Route, b.Route), cmp.Compare(a.Entity, b.Entity), cmp.Compare(a.Kind, b.Kind))
	})
	return s
}
