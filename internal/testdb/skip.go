package testdb

import (
	"fmt"
	"os"
	"sync"
	"testing"
)

// announced holds the reasons that this process has printed.
var announced sync.Map

// Skip skips a test because something it needs is not installed, or fails it if
// ROWGUARD_TEST_REQUIRE is 1. Each reason is also printed once on the terminal,
// because "go test ./..." hides the output of a package that passes.
func Skip(tb testing.TB, why string) {
	tb.Helper()
	if os.Getenv("ROWGUARD_TEST_REQUIRE") == "1" {
		tb.Fatalf("%s, and ROWGUARD_TEST_REQUIRE=1 forbids skipping", why)
	}
	if _, seen := announced.LoadOrStore(why, true); !seen {
		out := os.Stderr
		if tty, err := os.OpenFile(terminal, os.O_WRONLY, 0); err == nil {
			defer tty.Close()
			out = tty
		}
		fmt.Fprintln(out, "SKIPPING some tests:", why)
	}
	tb.Skip(why)
}
