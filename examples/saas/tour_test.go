package main

import (
	"context"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestTheTourGivesTheStatusesItPromises(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		for _, s := range tour() {
			a.do(s.user, s.request, s.status)
		}
	})
}

func TestOnlyAKnownUserWithAGoodTokenGetsIn(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		a.do("", "GET /reports", 401)
		a.do("nobody", "GET /reports", 401)
		app{a.World, a.handler, signingKey("another key")}.do("alice", "DELETE /reports/1", 401)
		a.do("alice", "DELETE /reports/1", 200)
	})
}

// printed hands over what run prints.
type printed chan string

func (p printed) Write(b []byte) (int, error) {
	p <- string(b)
	return len(b), nil
}

func TestThePrintedCurlLinesWork(t *testing.T) {
	for _, program := range []string{"sh", "curl"} {
		if _, err := exec.LookPath(program); err != nil {
			testdb.Skip(t, program+" is not installed")
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	out, ended := make(printed, 1), make(chan error, 1)
	go func() { ended <- run(ctx, "127.0.0.1:0", out) }()
	var lines []string
	select {
	case err := <-ended:
		t.Fatal(err)
	case text := <-out:
		lines = strings.Split(text, "\ncurl ")[1:]
	}
	for i, s := range tour() {
		args, _, _ := strings.Cut(lines[i], "\n")
		got, err := exec.Command("sh", "-c", "curl --noproxy '*' -s -w '%{http_code}' "+args).Output()
		if err != nil || !strings.HasSuffix(string(got), strconv.Itoa(s.status)) {
			t.Errorf("%s: %s, %v; want %d", s.about, got, err, s.status)
		}
	}
	stop()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}
