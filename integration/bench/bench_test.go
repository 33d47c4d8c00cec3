package main

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/rowguard/rowguard/internal/testdb"
)

// Times say nothing at this size. The run fails if any contestant's rows differ.
func TestEverySectionRunsAndContestantsAgree(t *testing.T) {
	var out strings.Builder
	err := run([]string{"-documents", "1000", "-large", "2000", "-budget", "1ms", "-timeout", "1m", "-soak", "100ms"}, &out, io.Discard)
	if errors.Is(err, testdb.ErrNotInstalled) {
		testdb.Skip(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	if tables := strings.Count(out.String(), "\n### "); tables < len(sections()) {
		t.Errorf("%d tables for %d sections", tables, len(sections()))
	}
	if strings.Contains(out.String(), "truncated") {
		t.Errorf("a peer returned other rows:\n%s", &out)
	}
}

func TestASectionRunsAloneAndShowsItsSQL(t *testing.T) {
	var out, log strings.Builder
	err := run([]string{"-sections", "tenant", "-documents", "1000", "-budget", "1ms", "-timeout", "1m", "-v"}, &out, &log)
	if errors.Is(err, testdb.ErrNotInstalled) {
		testdb.Skip(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	if loads := strings.Count(log.String(), " loading "); loads != 1 {
		t.Errorf("%d data sets were loaded, and not one", loads)
	}
	for _, want := range []string{"-- rowguard\nSELECT", "-- WHERE org_id\nSELECT", "UPDATE", "-- $1 = "} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %q:\n%s", want, &log)
		}
	}
}

func TestOtherRowsFailTheRunUnlessTheyAreAPeers(t *testing.T) {
	returning := func(r role, id int64) *entry {
		return &entry{name: "rival", role: r, run: func() (a answer, _ error) {
			a.add(id)
			return a, nil
		}}
	}
	b := &bench{options: options{budget: time.Nanosecond}}
	measure := func(rival *entry) error {
		return b.measure(&cell{subject: &subject{}, entries: []*entry{returning(ours, 1), rival}})
	}
	if err := measure(returning(handWritten, 1)); err != nil {
		t.Errorf("the same row: %v", err)
	}
	if err := measure(returning(handWritten, 2)); err == nil || !strings.Contains(err.Error(), "other rows") {
		t.Errorf("another row: error = %v", err)
	}
	if rival := returning(peer, 2); measure(rival) != nil || !strings.Contains(rival.String(), "truncated") {
		t.Errorf("a peer with another row is shown as %q", rival)
	}
}

func TestBadFlagsNameTheFix(t *testing.T) {
	for args, want := range map[string]string{
		"-sections list": "choose among lists",
		"-documents 5":   "at least 1000",
		"-budget 0":      "must be positive",
		"-keep a -dsn b": "drop it",
		"quick":          "see -help",
	} {
		if _, err := parse(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error = %v, want %q in it", args, err, want)
		}
	}
}
