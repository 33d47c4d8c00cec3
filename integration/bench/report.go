package main

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// report writes Markdown.
type report struct{ out io.Writer }

func (r *report) printf(format string, args ...any) { _, _ = fmt.Fprintf(r.out, format, args...) }

func (r *report) table(title string, columns ...string) {
	r.printf("\n### %s\n\n", title)
	r.row(columns...)
	r.printf("|%s\n", strings.Repeat("---|", len(columns)))
}

func (r *report) row(cells ...string) { r.printf("| %s |\n", strings.Join(cells, " | ")) }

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

var handColumns = []string{"work", "subject sees", "rowguard", "best hand-written", "ratio"}

// againstHand is a row under handColumns.
func (b *bench) againstHand(c *cell) []string {
	if b.verbose {
		var times []string
		for _, e := range c.entries {
			times = append(times, fmt.Sprintf("%s %s", e.name, e))
		}
		b.progress("%s, %s: %s", c.work, c.subject.label, strings.Join(times, "; "))
	}
	best := c.first(handWritten)
	return []string{c.work, c.subject.label, c.first(ours).String(), fmt.Sprintf("%s (%s)", best, best.name), c.ratio(best)}
}

// ratio is rowguard's time over the rival's.
func (c *cell) ratio(rival *entry) string { return digits(c.first(ours).over(rival)) }
