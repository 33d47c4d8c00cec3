package main

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// report writes Markdown, and keeps count of the targets.
type report struct {
	out    io.Writer
	title  string
	met    int
	missed []string
}

func (r *report) printf(format string, args ...any) { _, _ = fmt.Fprintf(r.out, format, args...) }

func (r *report) table(title string, columns ...string) {
	r.title = title
	r.printf("\n### %s\n\n", title)
	r.row(columns...)
	r.printf("|%s\n", strings.Repeat("---|", len(columns)))
}

func (r *report) row(cells ...string) { r.printf("| %s |\n", strings.Join(cells, " | ")) }

// mark returns figure with a pass or a miss.
func (r *report) mark(met bool, figure, target string) string {
	if met {
		r.met++
		return figure + " ✓"
	}
	r.missed = append(r.missed, fmt.Sprintf("%s: %s: %s", r.title, target, figure))
	return "**" + figure + " miss**"
}

// ratio marks rowguard's time in c against the rival's. It passes at up to limit times that, or within slack of it.
func (r *report) ratio(c *cell, rival *entry, limit float64, slack time.Duration) string {
	we := c.first(ours)
	met := !we.timedOut && (we.over(rival) <= limit || we.median()-rival.median() <= slack)
	return r.mark(met, digits(we.over(rival)), fmt.Sprintf("%s, %s, at most %g times %s", c.work, c.subject.label, limit, rival.name))
}

func (r *report) summary() {
	if r.met+len(r.missed) == 0 {
		return
	}
	r.printf("\n%d targets met, %d missed.\n", r.met, len(r.missed))
	for _, miss := range r.missed {
		r.printf("- %s\n", miss)
	}
}

// String is the entry's time as the tables show it.
func (e *entry) String() string {
	switch text := milliseconds(e.median()); {
	case len(e.times) == 0:
		return "overflows"
	case e.timedOut:
		return "stopped at " + milliseconds(e.latest())
	case e.short:
		return text + ", truncated"
	default:
		return text
	}
}

func milliseconds(d time.Duration) string { return digits(float64(d) / float64(time.Millisecond)) }

func digits(x float64) string {
	switch {
	case x >= 100:
		return thousands(int(x + 0.5))
	case x >= 10:
		return fmt.Sprintf("%.1f", x)
	case x >= 0.2:
		return fmt.Sprintf("%.2f", x)
	}
	return fmt.Sprintf("%.3f", x)
}

// A target is a limit on the ratio to the best hand-written SQL, and a difference that passes whatever the ratio.
type target struct {
	limit float64
	slack time.Duration
}

var (
	keyTarget    = target{limit: 1.15}
	listTarget   = target{1.25, 300 * time.Microsecond}
	insertTarget = target{limit: 1.2}
)

var handColumns = []string{"work", "subject sees", "rowguard", "best hand-written", "ratio"}

// againstHand is the start of a row under handColumns.
func (b *bench) againstHand(c *cell, t target) []string {
	return append(b.timesOf(c), b.ratio(c, c.first(handWritten), t.limit, t.slack))
}

// timesOf is a row under handColumns, up to the ratio.
func (b *bench) timesOf(c *cell) []string {
	if b.verbose {
		var times []string
		for _, e := range c.entries {
			times = append(times, fmt.Sprintf("%s %s", e.name, e))
		}
		b.progress("%s, %s: %s", c.work, c.subject.label, strings.Join(times, "; "))
	}
	best := c.first(handWritten)
	return []string{c.work, c.subject.label, c.first(ours).String(), fmt.Sprintf("%s (%s)", best, best.name)}
}
