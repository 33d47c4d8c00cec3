// Package analyzer offers `rowguard check` to drivers of go/analysis, such as multichecker and go vet.
package analyzer

import (
	"go/ast"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/tools/go/analysis"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/thread"
)

// Analyzer reports the GORM calls that a handler reaches without its request's context, and the
// AsSystem handles in fields and globals that a handler reaches.
//
// Whether a handler reaches a call depends on the packages that import the call's package, which
// facts cannot tell. So the analyzer reads the whole application from disk, once in each process.
// A driver that caches results by package may repeat an old answer after only a caller has changed.
var Analyzer = &analysis.Analyzer{
	Name: "rowguard",
	Doc:  "report GORM calls that a handler reaches without the request's context",
	URL:  "https://github.com/rowguard/rowguard/blob/main/docs/command.md",
	Run:  (&applications{findings: map[string][]thread.Finding{}}).run,
}

// applications holds the findings of each file that has been analysed, by path.
type applications struct {
	mu       sync.Mutex
	findings map[string][]thread.Finding
}

func (a *applications) run(pass *analysis.Pass) (any, error) {
	for _, syntax := range pass.Files {
		file := pass.Fset.File(syntax.Pos())
		if filepath.Ext(file.Name()) != ".go" || strings.HasSuffix(file.Name(), "_test.go") || strings.Contains(file.Name(), "cgo") && ast.IsGenerated(syntax) {
			continue // the go command made it, or it is a test
		}
		findings, err := a.of(file.Name())
		if err != nil {
			return nil, err
		}
		for _, f := range findings {
			if f.Category.InRequest() && f.Position.Offset <= file.Size() {
				pass.Reportf(file.Pos(f.Position.Offset), "%s", f.Message)
			}
		}
	}
	return nil, nil
}

func (a *applications) of(path string) ([]thread.Finding, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if findings, known := a.findings[path]; known {
		return findings, nil
	}
	p, err := load.Load(load.Config{Dir: filepath.Dir(path), Patterns: []string{"."}})
	if err != nil {
		return nil, err
	}
	a.findings[path] = nil
	for _, f := range p.Files {
		a.findings[f.Path] = nil
	}
	for _, f := range thread.Check(p) {
		a.findings[f.Position.Filename] = append(a.findings[f.Position.Filename], f)
	}
	return a.findings[path], nil
}
