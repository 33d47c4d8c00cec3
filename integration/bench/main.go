// Command bench measures rowguard against hand-written SQL, row-level security,
// Casbin and OpenFGA, and prints Markdown tables.
//
//	go -C integration/bench run . -quick
//
// It starts a PostgreSQL server of its own. It fails if rowguard or a hand-written
// shape returns other rows than the rest.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"
)

// options are the command's flags.
type options struct {
	documents, largeSize int
	sections             []string
	budget, timeout      time.Duration
	soakFor              time.Duration
	keep, dsn            string
	verbose              bool
}

// section is one table of the report.
type section struct {
	name string
	run  func(*bench) error
}

func sections() []section {
	return []section{
		{"lists", (*bench).lists},
		{"statements", (*bench).statements},
		{"joins", (*bench).joins},
		{"cold", (*bench).cold},
		{"overhead", (*bench).overhead},
		{"request", (*bench).request},
		{"large", (*bench).large},
		{"memory", (*bench).memory},
		{"keys", (*bench).keys},
		{"permissions", (*bench).permissions},
		{"inserts", (*bench).inserts},
		{"uuid", (*bench).uuid},
		{"extremes", (*bench).extremes},
		{"tree", (*bench).tree},
		{"sqlite", (*bench).sqlite},
		{"tenant", (*bench).tenant},
		{"membership", (*bench).membership},
		{"columns", (*bench).columns},
		{"load", (*bench).load},
		{"soak", (*bench).soak},
		{"peers", (*bench).peers},
	}
}

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parse(args []string, log io.Writer) (options, error) {
	var (
		o     options
		names []string
	)
	for _, s := range sections() {
		names = append(names, s.name)
	}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(log)
	flags.IntVar(&o.documents, "documents", 1_000_000, "number of documents or files in a data set; SQLite gets a tenth")
	flags.IntVar(&o.largeSize, "large", 0, "size of the large data set (default ten times -documents)")
	chosen := flags.String("sections", strings.Join(names, ","), "the sections to run")
	flags.DurationVar(&o.budget, "budget", 500*time.Millisecond, "time for the timed runs of one table row")
	flags.DurationVar(&o.timeout, "timeout", 3*time.Second, "time after which a contestant's query is stopped; a count of all the large data set gets three times that")
	flags.DurationVar(&o.soakFor, "soak", 10*time.Minute, "time for which the section soak watches memory under load")
	flags.StringVar(&o.keep, "keep", "", "`directory` in which the loaded data is kept for the next run")
	flags.StringVar(&o.dsn, "dsn", "", "`URL` of a PostgreSQL superuser to use in place of a new server; schemas and a role are left there")
	flags.BoolVar(&o.verbose, "v", false, "also print the time of every hand-written shape, and the SQL of rowguard and its best rival")
	quick := flags.Bool("quick", false, "a small, short run; other flags still count")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if *quick {
		o.documents, o.largeSize, o.budget, o.timeout, o.soakFor = 3000, 10_000, 5*time.Millisecond, time.Second, time.Second
		_ = flags.Parse(args) // succeeded above
	}
	if o.largeSize == 0 {
		o.largeSize = 10 * o.documents
	}
	o.sections = strings.Split(*chosen, ",")
	for _, name := range o.sections {
		if !slices.Contains(names, name) {
			return o, fmt.Errorf("there is no section %q; choose among %s", name, strings.Join(names, ","))
		}
	}
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; see -help", flags.Arg(0))
	case min(o.documents, o.largeSize) < minDocuments:
		return o, fmt.Errorf("-documents and -large must be at least %d", minDocuments)
	case min(o.budget, o.soakFor) <= 0 || o.timeout < time.Millisecond:
		return o, errors.New("-budget and -soak must be positive, and -timeout at least 1ms")
	case o.keep != "" && o.dsn != "":
		return o, errors.New("-keep is for a server that the benchmark starts; drop it or -dsn")
	}
	return o, nil
}

// bench is one run.
type bench struct {
	options
	*report
	log    io.Writer
	server string
	sites  map[string]*site
	// closers run in reverse order when the run ends.
	closers []func() error
}

func run(args []string, out, log io.Writer) (err error) {
	o, err := parse(args, log)
	if err != nil {
		return err
	}
	b := &bench{options: o, report: &report{out: out}, log: log, sites: map[string]*site{}}
	defer func() {
		for _, closer := range slices.Backward(b.closers) {
			err = errors.Join(err, closer())
		}
	}()
	if err := b.startServer(); err != nil {
		return err
	}
	for _, s := range sections() {
		if !slices.Contains(o.sections, s.name) {
			continue
		}
		b.progress("section %s", s.name)
		if err := s.run(b); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	return nil
}

func (b *bench) progress(format string, args ...any) {
	_, _ = fmt.Fprintf(b.log, "%s %s\n", time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}
