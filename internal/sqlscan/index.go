package sqlscan

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// Index tells cheaply which statements need parsing. It looks at words only, in
// strings and comments too, so it holds for both dialects and any quoting. It is
// safe for concurrent use.
type Index struct {
	// keys holds the keys by the first byte of their word. Bit n of lengths is set
	// when one of them can match a word of n bytes; bit 63 stands for longer ones too.
	keys    [256][]key
	lengths [256]uint64
	// wordless holds the keys of names made only of punctuation, which match any text.
	wordless []key
}

// key is a part of a name that appears unchanged, but for case, however the name is quoted.
type key struct {
	text string
	// start and end give the longest word in text, by which the key is found.
	start, end int
	// open is set when that word may go on in the statement.
	open bool
	// table is the name as it was given, or empty for a prefix or a hazard.
	table string
}

// NewIndex returns an index of the given tables, of the names that start with one
// of the prefixes, and of the hazards that Parse refuses.
func NewIndex(tables []string, prefixes []string) *Index {
	x := &Index{}
	for _, table := range tables {
		// A dot may be part of the name or may follow a schema.
		x.addTable(table, table)
		if dot := strings.LastIndexByte(table, '.'); dot >= 0 {
			x.addTable(table[dot+1:], table)
		}
	}
	for _, prefix := range slices.Concat(prefixes, hazardPrefixes()) {
		x.add(Fold(prefix), true, "")
	}
	return x
}

func (x *Index) addTable(name, table string) {
	if name = Fold(name); name != "" {
		// Any longer name is the same one if it gets cut to this.
		x.add(name, len(name) > maxName-utf8.UTFMax, table)
	}
}

func (x *Index) add(name string, open bool, table string) {
	k := key{open: open, table: table}
	// Quotes inside a name are doubled or not, depending on the quotes around it.
	for _, piece := range strings.FieldsFunc(name, func(r rune) bool { return r == '"' || r == '\'' || r == '`' }) {
		for start, end := nextWord(piece, 0); start < end; start, end = nextWord(piece, end) {
			if end-start > k.end-k.start {
				k.text, k.start, k.end = piece, start, end
			}
		}
	}
	if k.text == "" {
		x.wordless = append(x.wordless, k)
		return
	}
	first, bits := k.text[k.start], uint64(1)<<(k.end-k.start)
	if open {
		bits = ^(bits - 1)
	}
	x.keys[first] = append(x.keys[first], k)
	x.lengths[first] |= bits
}

// nextWord returns the bounds of the first word at or after i. They are equal if there is none.
func nextWord(s string, i int) (start, end int) {
	for i < len(s) {
		if c := s[i]; !isWordByte(c) {
			i++
		} else if c == byteOrderMark[0] && strings.HasPrefix(s[i:], byteOrderMark) {
			i += len(byteOrderMark) // white space to SQLite
		} else {
			break
		}
	}
	start = i
	for i < len(s) && isWordByte(s[i]) {
		i++
	}
	return start, i
}

// Hits reports whether sql could name one of the tables, a name with one of the
// prefixes, or a hazard, and returns the tables that it saw. It may report a hit
// where there is none, but never misses one. A miss allocates nothing.
func (x *Index) Hits(sql string) (tables []string, hit bool) {
	for i := range x.wordless {
		tables, hit = x.wordless[i].record(tables), true
	}
	for start, end := nextWord(sql, 0); start < end; start, end = nextWord(sql, end) {
		if end-start == 1 && lowerByte(sql[start]) == 'u' && strings.HasPrefix(sql[end:], `&"`) {
			hit = true
		}
		// In the body of a function, E'FROM\ndocuments' names documents.
		last := start
		if start > 0 && sql[start-1] == '\\' && end-start > 1 {
			last++
		}
		for at := start; at <= last; at++ {
			first := lowerByte(sql[at])
			if x.lengths[first]>>min(end-at, maxName)&1 == 0 {
				continue
			}
			for i := range x.keys[first] {
				if k := &x.keys[first][i]; k.matches(sql, at, end) {
					tables, hit = k.record(tables), true
				}
			}
		}
	}
	return tables, hit
}

// matches reports whether the word of sql from start to end is the key's, amid the rest of the key.
func (k *key) matches(sql string, start, end int) bool {
	at := start - k.start
	if !k.open && end-start != k.end-k.start || at < 0 || at+len(k.text) > len(sql) {
		return false
	}
	for i := range len(k.text) {
		if lowerByte(sql[at+i]) != k.text[i] {
			return false
		}
	}
	return true
}

func (k *key) record(tables []string) []string {
	if k.table == "" || slices.Contains(tables, k.table) {
		return tables
	}
	return append(tables, k.table)
}
