package memo

import "sync"

// mapSize is the most entries that [Map.Put] keeps.
const mapSize = 10000

// Map is a bounded cache for concurrent use. Its zero value is ready.
type Map[K comparable, V any] struct {
	mu      sync.RWMutex
	entries map[K]V
}

// Get returns the value for k, if it has one.
func (m *Map[K, V]) Get(k K) (V, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	v, ok := m.entries[k]
	return v, ok
}

// Put keeps v for k. If the map is full, some other entry goes.
func (m *Map[K, V]) Put(k K, v V) { m.PutWithin(mapSize, k, v) }

// PutWithin is [Map.Put] for a map that is full at size entries.
func (m *Map[K, V]) PutWithin(size int, k K, v V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.entries == nil {
		m.entries = map[K]V{}
	}
	for victim := range m.entries {
		if len(m.entries) < size {
			break
		}
		delete(m.entries, victim)
	}
	m.entries[k] = v
}

// Delete drops the value for k.
func (m *Map[K, V]) Delete(k K) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.entries, k)
}

// Make returns the value for k, and calls build for it if there is none.
func (m *Map[K, V]) Make(k K, build func() V) V {
	v, ok := m.Get(k)
	if !ok {
		v = build()
		m.Put(k, v)
	}
	return v
}

// Clear drops all entries.
func (m *Map[K, V]) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries = nil
}
