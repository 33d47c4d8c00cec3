package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestOnlyTestsThatLeadToAGoroutineAreFound(t *testing.T) {
	dir := t.TempDir()
	for name, source := range map[string]string{
		"server.go": `func (s server) start() { go s.serve() }`,
		"server_test.go": `
			var cases = []func(){crowd}
			func crowd()            { wg.Go(alone) }
			func alone()            { alone() }
			func TestMain()         { crowd() }
			func TestStatement()    { go alone() }
			func TestMethod()       { server{}.start() }
			func TestTable()        { cases[0]() }
			func TestOneGoroutine() { alone() }`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("package p\n"+source), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	got, err := concurrentTests(dir)
	if want := []string{"TestMethod", "TestStatement", "TestTable"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("found %q, %v, want %q", got, err, want)
	}
}
