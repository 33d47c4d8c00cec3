package sqlscan

import (
	"errors"
	"fmt"
	"strings"
)

// A hazard reaches rows without naming their table, or changes how later SQL is
// lexed. Every word that the checks below refuse starts with one of hazardPrefixes,
// or Index would let it by.

const (
	stringSetting = "standard_conforming_strings"
	schemaSetting = "writable_schema"
)

func hazardPrefixes() []string {
	return []string{
		"query_to_xml", "table_to_xml", "schema_to_xml", "database_to_xml", "cursor_to_xml",
		"ts_stat", "ts_rewrite", "dblink", "crosstab", "connectby", "xpath_table",
		"pg_get_wal_block_info", "get_raw_page", "bt_page_items",
		"pg_stats", "pg_statistic", "sqlite_dbpage", "sqlite_dbdata", "sqlite_stat3", "sqlite_stat4",
		"vacuum", stringSetting, schemaSetting,
	}
}

// runsText reports whether a PostgreSQL function runs SQL given as text, or dumps
// tables, their pages or the log of their changes.
func runsText(name string) bool {
	switch name {
	case "ts_stat", "ts_rewrite", "connectby", "xpath_table", "pg_get_wal_block_info", "get_raw_page", "bt_page_items":
		return true
	}
	return hasAnyPrefix(name, "query_to_xml", "table_to_xml", "schema_to_xml", "database_to_xml",
		"cursor_to_xml", "dblink", "crosstab")
}

// holdsSamples reports whether a system table holds values from other tables.
func holdsSamples(d Dialect, table string) bool {
	switch table {
	case "pg_stats", "pg_statistic", "pg_statistic_ext_data":
		return d == Postgres
	case "sqlite_dbpage", "sqlite_dbdata", "sqlite_stat3", "sqlite_stat4":
		return d == SQLite
	}
	return d == Postgres && strings.HasPrefix(table, "pg_stats_ext")
}

// risks gathers hazards during parsing. They outlive a parse that is abandoned.
type risks struct {
	found error
	// field is a function that runs text, seen as the b of a.b. PostgreSQL takes that
	// for b(a) when a is a single value, as the rows of a function in FROM can be.
	field      string
	scalarRows bool
}

func (r *risks) add(err error) {
	if r.found == nil {
		r.found = err
	}
}

func errRunsText(function string) error {
	return fmt.Errorf("%s reads tables that the statement does not name; query them directly", function)
}

func errStringSetting() error {
	return errors.New("changing " + stringSetting + " changes where strings end; leave it on, and write E'...' for escapes")
}

// noteCall checks a call of the function named at token i.
func (p *parser) noteCall(i int) {
	if p.dialect != Postgres {
		return
	}
	if name := p.folded(i); runsText(name) {
		p.risks.add(errRunsText(name))
	} else if name == "set_config" && p.spellsStringSetting(i+2) {
		p.risks.add(errStringSetting())
	}
}

func (p *parser) spellsStringSetting(i int) bool {
	return p.kind(i) == tokString && lower(stringValue(p.text(i))) == stringSetting
}

// noteField checks the name at token i, which follows a dot.
func (p *parser) noteField(i int) {
	if p.dialect != Postgres {
		return
	}
	if name := p.folded(i); runsText(name) {
		p.risks.field = name
		p.risks.scalarRows = p.risks.scalarRows || !p.isName(i-2)
	}
}

// noteCode checks a word in a string that will be run, given the text after it.
func (p *parser) noteCode(word, rest string) {
	switch {
	case p.dialect == Postgres && word == stringSetting:
		p.risks.add(errStringSetting())
	case p.dialect == Postgres && runsText(word) && hasAnyPrefix(strings.TrimLeft(rest, "\" \t\r\n"), "(", "/*", "--"):
		p.risks.add(errRunsText(word))
	}
}

// noteUtility checks the statement in tokens first to end, which will not be parsed.
func (p *parser) noteUtility(first, end int) {
	if p.word(first) == "vacuum" && p.find(first, end, "into") < end {
		p.risks.add(errors.New("VACUUM INTO copies every table, hidden rows included"))
	}
	pragma := p.dialect == SQLite && p.find(first, end, "pragma") < end
	for i := first; i < end; i++ {
		switch {
		case !p.isName(i):
		case pragma && p.folded(i) == schemaSetting:
			p.risks.add(errors.New(schemaSetting + " lets a table be read under another name"))
		case p.is(i+1, '('):
			if !p.namesTable(first, i) {
				p.noteCall(i)
			}
		case p.is(i-1, '.') && !p.namesTable(first, i):
			p.noteField(i)
		case p.dialect == Postgres && p.folded(i) == stringSetting && p.turnsOff(i):
			p.risks.add(errStringSetting())
		}
		if p.word(i) == "from" || p.word(i) == "using" {
			p.risks.scalarRows = true
		}
	}
}

// namesTable reports whether the name that ends at token i is evidently a table's,
// in the statement that starts at token first.
func (p *parser) namesTable(first, i int) bool {
	if p.is(i-1, '.') {
		i -= 2
	}
	switch p.word(i - 1) {
	case "table", "into", "references", "exists", "view", "copy":
		return true
	case "on":
		return p.word(first) == "create" && (p.word(first+1) == "index" || p.word(first+1) == "unique")
	}
	return false
}

// turnsOff reports whether the setting named at token i is given a value other than on.
func (p *parser) turnsOff(i int) bool {
	switch p.word(i - 1) {
	case "set", "session", "local":
		return p.word(i+2) != "on" && p.word(i+2) != "true"
	}
	return false
}

// hazard returns the reason to refuse a statement that parsed, or nil.
func (p *parser) hazard() error {
	if p.risks.field != "" && p.risks.scalarRows {
		p.risks.add(errRunsText(p.risks.field))
	}
	for _, name := range p.out.Mentions {
		p.noteTable(name, true)
	}
	for _, s := range p.out.Sources {
		p.noteTable(s.Name, false)
	}
	if p.out.Write != nil {
		p.noteTable(p.out.Write.Target.Name, true)
	}
	return p.risks.found
}

func (p *parser) noteTable(name Name, written bool) {
	if holdsSamples(p.dialect, name.Table) {
		p.risks.add(fmt.Errorf("%s holds values from every table, hidden rows included", name.Table))
	}
	if written && p.dialect == Postgres && name.Table == "pg_settings" && strings.Contains(p.lower, stringSetting) {
		p.risks.add(errStringSetting())
	}
}
