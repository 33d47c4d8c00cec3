package thread

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

// Check returns all findings about a program as it is.
func Check(p *load.Program) []Finding { return sorted(newPlan(p, nil).findings) }

// Result is a fixed program.
type Result struct {
	// Files are those that change, in order of their paths.
	Files []File
	// Calls counts the places that were given a context, and Signatures those that gained a parameter.
	Calls, Signatures int
	// Before and After are what is left for a person, at its position in the old source and in the new.
	Before, After []Finding
}

// File is a changed file.
type File struct {
	Path      string
	Old, New  []byte
	Generated bool
}

// Fix returns the edits that bring the request's context to GORM. They are known to compile, and
// fixing the result would change nothing.
func Fix(original *load.Program) (*Result, error) {
	const rounds = 20
	result, changed, frozen := &Result{}, map[string][]byte{}, map[string]bool{}
	var middleware []int
	program := original
	for range rounds {
		p := newPlan(program, frozen)
		if program == original {
			middleware = p.editedMiddleware()
			result.Before = p.leftOver(middleware)
		}
		if len(p.changes) == 0 {
			result.After = p.leftOver(middleware)
			for _, f := range original.Files {
				if source, ok := changed[f.Path]; ok {
					result.Files = append(result.Files, File{f.Path, f.Source, source, f.Generated})
				}
			}
			slices.SortFunc(result.Files, func(a, b File) int { return cmp.Compare(a.Path, b.Path) })
			return result, nil
		}
		sources, err := p.render()
		if err != nil {
			return nil, fault(err)
		}
		next, err := program.With(sources)
		if broken, ok := errors.AsType[*load.CompileError](err); ok && p.freeze(broken, sources, frozen) {
			continue
		} else if err != nil {
			return nil, fault(err)
		}
		result.Calls += len(p.changes)
		for _, family := range p.gaining {
			result.Calls += len(family.Calls) + len(family.Handoffs) + len(family.MethodExprs)
			result.Signatures += len(family.Types)
		}
		maps.Copy(changed, sources)
		program = next
	}
	return nil, fault(errors.New("the edits do not come to an end"))
}

func fault(err error) error {
	return fmt.Errorf("this is a fault in rowguard; mark the function with //rowguard:ignore to go on, "+
		"and please report it. After its edits, %w", err)
}

// freeze pins the changed functions that compile errors mention, and reports whether it found any.
// It is the net under whatever ties signatures together in a way that the graph does not model.
func (p *plan) freeze(broken *load.CompileError, sources map[string][]byte, frozen map[string]bool) bool {
	mentioned := map[string]bool{}
	for _, problem := range broken.Problems {
		words := problem.Message
		if lines := strings.Split(string(sources[problem.Position.Filename]), "\n"); problem.Position.IsValid() && problem.Position.Line <= len(lines) {
			words += " " + lines[problem.Position.Line-1]
		}
		for _, word := range strings.FieldsFunc(words, func(c rune) bool { return c != '_' && !unicode.IsLetter(c) && !unicode.IsDigit(c) }) {
			mentioned[word] = true
		}
	}
	before := len(frozen)
	for _, family := range p.gaining {
		for _, f := range family.Funcs {
			if mentioned[f.Name[strings.LastIndexAny(f.Name, ". ")+1:]] {
				frozen[f.Name] = true
			}
		}
	}
	return len(frozen) > before
}
