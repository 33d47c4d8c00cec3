package compile

import "sync"

// cacheSize is the most entries in each cache.
const cacheSize = 10000

// cache is a bounded map for concurrent use. Its zero value is ready.
type cache[K comparable, V any] struct {
	mu      sync.RWMutex
	entries map[K]V
}

func (c *cache[K, V]) get(k K) (V, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	v, ok := c.entries[k]
	return v, ok
}

func (c *cache[K, V]) put(k K, v V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil {
		c.entries = map[K]V{}
	}
	for victim := range c.entries { // map order makes this a random eviction
		if len(c.entries) < cacheSize {
			break
		}
		delete(c.entries, victim)
	}
	c.entries[k] = v
}

func (c *cache[K, V]) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries = nil
}
