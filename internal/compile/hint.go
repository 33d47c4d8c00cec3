package compile

import (
	"crypto/sha256"
	"sync"
	"time"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const (
	// probeLimit is where counting stops. Beyond it the exact size changes no choice.
	probeLimit = 20000
	hintAge    = 30 * time.Second
	maxHints   = 10000
)

// hint is about how much of a table a subject can see. It holds sizes and never
// keys, so a stale one cannot show a row whose grant was revoked.
type hint struct {
	rows    float64 // in the table
	visible float64 // of those
	listed  float64 // grants and parents that give them
	ruled   bool    // a condition on the row's own columns gives some
	taken   time.Time
}

type hintKey struct {
	actor      [sha256.Size]byte
	table      string
	permission policy.Permission
}

type hintCache struct {
	mu    sync.RWMutex
	hints map[hintKey]hint
}

func (hc *hintCache) get(k hintKey) (hint, bool) {
	hc.mu.RLock()
	defer hc.mu.RUnlock()
	h, ok := hc.hints[k]
	return h, ok && time.Since(h.taken) < hintAge
}

func (hc *hintCache) put(k hintKey, h hint) {
	hc.mu.Lock()
	defer hc.mu.Unlock()
	if hc.hints == nil {
		hc.hints = map[hintKey]hint{}
	}
	for victim := range hc.hints { // map order makes this a random eviction
		if len(hc.hints) < maxHints {
			break
		}
		delete(hc.hints, victim)
	}
	hc.hints[k] = h
}

func (c *Compiler) hint(t *model.Table, p policy.Permission) (hint, error) {
	if p == policy.FullControl {
		p = policy.Delete
	}
	key := hintKey{c.digest(), t.Name, p}
	h, ok := c.env.hints.get(key)
	if ok {
		return h, nil
	}
	h, err := c.probe(t, p)
	if err == nil {
		c.env.hints.put(key, h)
	}
	return h, err
}

func (c *Compiler) probe(t *model.Table, p policy.Permission) (hint, error) {
	count := func(s set) expr {
		if len(s) == 0 {
			return sqltext.Int(0)
		}
		return sqltext.F("(SELECT count(*) FROM ({} LIMIT {}) {})", s.query(), sqltext.Int(probeLimit), c.Alias())
	}
	row := c.Alias()
	ruled := selecting(t.Key.Of(row), t.As(row), sqltext.Or(c.byRule(t, p, row), c.widened(question{t, p, false}, row)))
	columns := []expr{c.env.Dialect.EstimateRows(t.Quoted), count(ruled), count(c.granted(t, p))}
	for _, l := range t.Parents {
		if l.Passes(p) {
			spread := t // a parent that names its child has one
			if l.Holder == model.OnChild {
				spread = l.Parent
			}
			columns = append(columns, count(c.passed(l, p)), c.env.Dialect.EstimateRows(spread.Quoted))
		}
	}
	res, err := c.db.Query(sqltext.F("SELECT {}", sqltext.List(columns...)))
	if err != nil {
		return hint{}, err
	}
	size := func(i int) float64 { return float64(res.Rows[0].Int(i)) }
	h := hint{rows: size(0), visible: size(1) + size(2), listed: size(2), ruled: len(ruled) > 0, taken: time.Now()}
	for i := 3; i < len(columns); i += 2 {
		h.listed += size(i)
		h.visible += h.rows * size(i) / max(size(i+1), size(i), 1)
	}
	return h, nil
}
