// Command rowguard prepares an existing Echo and GORM application for row-level permissions.
//
//	rowguard fix [-w] [packages]         bring the request's context to each GORM call
//	rowguard check [-strict] [packages]  fail if a handler reaches the database without it
//	rowguard init [packages]             print a first policy, guessed from the models
//
// The reference is https://github.com/rowguard/rowguard/blob/main/docs/command.md.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/tools/go/analysis/unitchecker"

	"github.com/rowguard/rowguard/cmd/rowguard/analyzer"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/guess"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

const usage = `Usage: rowguard <command> [flags] [packages]

Commands:
  fix     print a diff that brings the request's context to each GORM call
  check   fail if a handler reaches the database without that context
  init    print a first policy, guessed from the models

Flags:
  -w          fix: write the files instead of printing a diff
  -strict     check: also fail for main, jobs and migrations
  -tags list  build tags, separated by commas
  -C dir      run in this directory

The packages default to ./...
The exit status is 1 if check finds a fault, and 2 if a command cannot run.
`

// errFound ends a check that has printed its findings.
var errFound = errors.New("check failed")

func main() {
	if args := os.Args[1:]; len(args) > 0 && (args[0] == "-V=full" || args[0] == "-flags" || strings.HasSuffix(args[len(args)-1], ".cfg")) {
		unitchecker.Main(analyzer.Analyzer) // go vet -vettool
	}
	os.Exit(run(os.Args[1:], os.Stdout, os.Stderr))
}

// command is one run of the tool.
type command struct {
	config         load.Config
	write, strict  bool
	stdout, stderr io.Writer
}

func run(args []string, stdout, stderr io.Writer) int {
	c := &command{stdout: stdout, stderr: stderr}
	action, err := c.parse(args)
	if errors.Is(err, flag.ErrHelp) {
		say(stdout, "%s", usage)
		return 0
	} else if err != nil {
		say(stderr, "rowguard: %v\n\n%s", err, usage)
		return 2
	}
	program, err := load.Load(c.config)
	if err == nil {
		err = usesGORM(program)
	}
	if err == nil {
		err = action(program)
	} else if c.write {
		err = fmt.Errorf("%w\nNothing was written", err)
	}
	if errors.Is(err, errFound) {
		return 1
	} else if err != nil {
		say(stderr, "rowguard: %v\n", err)
		return 2
	}
	return 0
}

func (c *command) parse(args []string) (action func(*load.Program) error, err error) {
	if len(args) == 0 {
		return nil, errors.New("name a command")
	}
	flags := flag.NewFlagSet(args[0], flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&c.config.Dir, "C", "", "")
	tags := flags.String("tags", "", "")
	switch args[0] {
	case "fix":
		action = c.fix
		flags.BoolVar(&c.write, "w", false, "")
	case "check":
		action = c.check
		flags.BoolVar(&c.strict, "strict", false, "")
	case "init":
		action, c.config.SkipEmpty = c.init, true
	case "help", "-h", "-help", "--help":
		return nil, flag.ErrHelp
	default:
		return nil, fmt.Errorf("there is no command %q", args[0])
	}
	for rest := args[1:]; len(rest) > 0; { // flags may follow the packages
		if err := flags.Parse(rest); err != nil {
			return nil, err
		}
		if rest = flags.Args(); len(rest) > 0 {
			c.config.Patterns, rest = append(c.config.Patterns, rest[0]), rest[1:]
		}
	}
	c.config.Tags = strings.FieldsFunc(*tags, func(r rune) bool { return r == ',' || r == ' ' })
	return action, nil
}

// usesGORM keeps a check of the wrong library from passing in silence.
func usesGORM(p *load.Program) error {
	if p.Imports["gorm.io/gorm"] == nil && p.Imports["github.com/jinzhu/gorm"] != nil {
		return errors.New("the application uses github.com/jinzhu/gorm, which has no contexts; move to gorm.io/gorm first")
	}
	return nil
}

func (c *command) init(p *load.Program) error {
	source, err := guess.Policy(p)
	if err == nil {
		_, err = c.stdout.Write(source)
	}
	return err
}

// say prints a message. If that fails, there is nowhere left to tell.
func say(w io.Writer, format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) }
