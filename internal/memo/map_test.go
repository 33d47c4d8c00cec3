package memo

import "testing"

func TestAMapStaysBoundedAndKeepsTheLatestEntry(t *testing.T) {
	var c Map[int, int]
	for i := range 3 * mapSize {
		c.Put(i, -i)
		if got, ok := c.Get(i); !ok || got != -i {
			t.Fatalf("entry %d = %d, %t", i, got, ok)
		}
	}
	if len(c.entries) != mapSize {
		t.Fatalf("%d entries, want %d", len(c.entries), mapSize)
	}
}
