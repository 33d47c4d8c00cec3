package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/aymanbagabas/go-udiff"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/thread"
)

func (c *command) fix(p *load.Program) error {
	result, err := thread.Fix(p)
	if err != nil {
		return fmt.Errorf("%w\nNothing was written", err)
	}
	findings, verb := result.Before, "Would change"
	if c.write {
		findings, verb = result.After, "Changed"
		err = write(result.Files)
	} else {
		err = c.diff(result.Files)
	}
	if err != nil {
		return err
	}
	c.list(findings)
	for _, f := range result.Files {
		if f.Generated {
			say(c.stderr, "%s is a generated mock. It follows its interface; generate it again when convenient.\n", c.relative(f.Path))
		}
	}
	if len(result.Files) == 0 {
		say(c.stderr, "Nothing to change.\n")
		return nil
	}
	say(c.stderr, "%s %s and %s in %s.\n", verb, count(result.Calls, "call"), count(result.Signatures, "signature"), count(len(result.Files), "file"))
	if !c.write {
		say(c.stderr, "Run again with -w to write them.\n")
	}
	return nil
}

func (c *command) diff(files []thread.File) error {
	for _, f := range files {
		name := filepath.ToSlash(c.relative(f.Path))
		edits := udiff.Lines(string(f.Old), string(f.New))
		diff, err := udiff.ToUnified("a/"+name, "b/"+name, string(f.Old), edits, udiff.DefaultContextLines)
		if err != nil {
			return err
		}
		if _, err := io.WriteString(c.stdout, diff); err != nil {
			return err
		}
	}
	return nil
}

// write replaces the files. It prepares all of them first, because half of the edits would not compile.
func write(files []thread.File) error {
	prepared := map[string]string{}
	defer func() {
		for _, temporary := range prepared {
			_ = os.Remove(temporary) // it is gone if it was renamed
		}
	}()
	for _, f := range files {
		if err := prepare(f, prepared); err != nil {
			return fmt.Errorf("%w\nNothing was written", err)
		}
	}
	for path, temporary := range prepared {
		if err := os.Rename(temporary, path); err != nil {
			return fmt.Errorf("%w\nOnly some files were written", err)
		}
	}
	return nil
}

// prepare writes the new contents beside the file, and records where.
func prepare(f thread.File, prepared map[string]string) error {
	path, err := filepath.EvalSymlinks(f.Path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if now, err := os.ReadFile(path); err != nil {
		return err
	} else if !bytes.Equal(now, f.Old) {
		return fmt.Errorf("%s has changed since it was read; run the command again", path)
	}
	temporary, err := os.CreateTemp(filepath.Dir(path), ".rowguard-*")
	if err != nil {
		return err
	}
	prepared[path] = temporary.Name()
	_, err = temporary.Write(f.New)
	return errors.Join(err, temporary.Close(), os.Chmod(temporary.Name(), info.Mode().Perm()))
}

func (c *command) check(p *load.Program) error {
	findings := slices.DeleteFunc(thread.Check(p), func(f thread.Finding) bool { return f.Category == thread.Unused })
	c.list(findings)
	if slices.ContainsFunc(findings, func(f thread.Finding) bool { return c.strict || f.Category.InRequest() }) {
		return errFound
	}
	return nil
}

func heading(c thread.Category) string {
	return [...]string{
		thread.Fixable:    "These calls lack a context that their callers have:",
		thread.KeptSystem: "Handlers reach a handle or context that acts as the system:",
		thread.Manual:     "Handlers reach these calls, but the context must be brought by hand:",
		thread.Rendered:   "A template or an encoder reaches these calls. Load the data in the handler, or keep its context in the value:",
		thread.Middleware: "This middleware queries as the caller. If it finds out who the caller is, it needs policy.AsSystem:",
		thread.Job:        "No request leads to these calls. Decide who acts, with policy.AsSystem or policy.WithSubject:",
		thread.Migration:  "Migrations of protected tables need policy.AsSystem:",
		thread.Unused:     "Only tests reach these calls, or nothing does:",
	}[c]
}

// list prints findings, which are sorted by category.
func (c *command) list(findings []thread.Finding) {
	for i, f := range findings {
		if i == 0 || findings[i-1].Category != f.Category {
			say(c.stderr, "%s\n", heading(f.Category))
		}
		say(c.stderr, "%s:%d:%d: %s\n", c.relative(f.Position.Filename), f.Position.Line, f.Position.Column, f.Message)
		if i == len(findings)-1 || findings[i+1].Category != f.Category {
			say(c.stderr, "\n")
		}
	}
}

func (c *command) relative(path string) string {
	if dir, err := filepath.Abs(c.config.Dir); err == nil {
		if relative, err := filepath.Rel(dir, path); err == nil {
			return relative
		}
	}
	return path
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
