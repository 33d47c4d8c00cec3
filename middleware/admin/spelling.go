package admin

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// spell writes text so that it comes back from a form unchanged, and so that no
// two texts look alike for an invisible character. Ordinary text stays as it is;
// the rest is quoted as in Go.
func spell(text string) string {
	invisible := strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
	if text == "" || text[0] == '"' || text != strings.TrimSpace(text) || invisible || !utf8.ValidString(text) {
		return strconv.Quote(text)
	}
	return text
}

func spellKey(key []string) string { return strings.Join(each(key, spell), ", ") }

// unspell is the inverse of spell. It forgives the space around what was typed.
func unspell(typed string) string {
	typed = strings.TrimSpace(typed)
	if text, err := strconv.Unquote(typed); err == nil && typed[0] == '"' {
		return text
	}
	return typed
}

// lines are those of a text area that are not blank, trimmed and still spelled.
func lines(typed string) []string {
	var found []string
	for line := range strings.Lines(typed) {
		if line = strings.TrimSpace(line); line != "" {
			found = append(found, line)
		}
	}
	return found
}

// each rewrites a list of texts, whatever their types.
func each[From, To ~string](texts []From, rewrite func(string) To) []To {
	var out []To
	for _, text := range texts {
		out = append(out, rewrite(string(text)))
	}
	return out
}

func unspellAs[T ~string](typed string) T { return T(unspell(typed)) }
