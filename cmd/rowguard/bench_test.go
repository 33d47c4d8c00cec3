package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/thread"
)

// BenchmarkFix fixes an application of 50,000 lines, made of copies of the styles. Its dependencies are compiled already.
func BenchmarkFix(b *testing.B) {
	styles, content, lines := fixtures(b, "styles/*"), files{}, 0
	for n := 0; lines < 50_000; n++ {
		for _, f := range styles {
			for name, text := range f.before {
				content[fmt.Sprintf("copy%d/%s", n, name)] = strings.ReplaceAll(text, "example.test/", fmt.Sprintf("example.test/copy%d/", n))
				lines += strings.Count(text, "\n")
			}
		}
	}
	m := newModule(b, content)
	m.rowguard(1, "check")
	for b.Loop() {
		m.rowguard(0, "fix", "-w")
		b.StopTimer()
		m.rowguard(0, "check")
		m.write(content)
		b.StartTimer()
	}
	b.ReportMetric(float64(lines), "lines")
}

// BenchmarkShare counts the edits that fix makes in the fixtures, and the calls on a request's path that it leaves.
func BenchmarkShare(b *testing.B) {
	for _, kind := range []string{"styles", "cases"} {
		b.Run(kind, func(b *testing.B) {
			var made, left int
			for b.Loop() {
				made, left = 0, 0
				for _, f := range fixtures(b, kind+"/*") {
					program, err := load.Load(load.Config{Dir: newModule(b, f.before).dir})
					must(b, err)
					result, err := thread.Fix(program)
					must(b, err)
					made += result.Calls + result.Signatures
					for _, finding := range result.After {
						if finding.Category == thread.Manual || finding.Category == thread.Rendered {
							left++
						}
					}
				}
			}
			b.ReportMetric(float64(made), "made")
			b.ReportMetric(float64(left), "left")
		})
	}
}
