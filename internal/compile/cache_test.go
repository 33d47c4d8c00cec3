package compile

import "testing"

func TestCacheStaysBoundedAndKeepsTheLatestEntry(t *testing.T) {
	var c cache[int, int]
	for i := range 3 * cacheSize {
		c.put(i, -i)
		if got, ok := c.get(i); !ok || got != -i {
			t.Fatalf("entry %d = %d, %t", i, got, ok)
		}
	}
	if len(c.entries) != cacheSize {
		t.Fatalf("%d entries, want %d", len(c.entries), cacheSize)
	}
}
