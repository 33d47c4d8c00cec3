package rulefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const blank = " \t\r\n"

// reader walks JSON strictly, and knows where it is. encoding/json alone would
// take a key in any letter case, and the last of two equal keys.
type reader struct {
	text source
	dec  *json.Decoder
	// place names the rule and condition being read.
	place string
}

func newReader(text source) (*reader, error) {
	if strings.Trim(string(text), blank) == "" {
		return nil, text.mistake(0, "", "the file is empty; start from an export")
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(json.RawMessage))); ok {
		return nil, text.syntaxMistake(syntax)
	}
	r := &reader{text: text, dec: json.NewDecoder(strings.NewReader(string(text)))}
	r.dec.UseNumber()
	return r, nil
}

func (s source) syntaxMistake(err *json.SyntaxError) error {
	if strings.Contains(err.Error(), "unexpected end") {
		return s.mistake(len(s), "", "the file ends too early; close its quotes and brackets, or save it again")
	}
	at := max(int(err.Offset)-1, 0)
	found, _ := utf8.DecodeRuneInString(string(s[at:]))
	problem := "this is not JSON: " + err.Error()
	switch {
	case found == '/' || found == '#':
		problem = "JSON has no comments; remove this one"
	case strings.ContainsRune("'‘’“”„", found):
		problem = fmt.Sprintf(`JSON text goes in straight double quotes; replace %c by "`, found)
	case (found == '}' || found == ']') && strings.HasSuffix(strings.TrimRight(string(s[:at]), blank), ","):
		problem = "JSON has no comma before a closing bracket; remove it"
	case found >= utf8.RuneSelf:
		problem = fmt.Sprintf("JSON cannot have the character %#U here; remove it", found)
	}
	return s.mistake(at, "", problem)
}

// at is the offset of the next key or value.
func (r *reader) at() int {
	return len(r.text) - len(strings.TrimLeft(string(r.text[r.dec.InputOffset():]), blank+",:"))
}

func (r *reader) mistake(at int, format string, args ...any) error {
	return r.text.mistake(at, r.place, fmt.Sprintf(format, args...))
}

// scalar reads a value of type T. what and wanted word the error.
func scalar[T any](r *reader, what, wanted string) (T, error) {
	at := r.at()
	token, err := r.dec.Token()
	value, ok := token.(T)
	if err != nil || !ok {
		return value, r.mistake(at, "%s must be %s", what, wanted)
	}
	return value, nil
}

func (r *reader) string(what string) (string, error) {
	return scalar[string](r, what, "text in double quotes")
}

// each calls item until the bracket that it opens is closed.
func (r *reader) each(what string, open json.Delim, wanted string, item func() error) error {
	at := r.at()
	if token, err := r.dec.Token(); err != nil || token != open {
		return r.mistake(at, "%s must be %s", what, wanted)
	}
	for r.dec.More() {
		if err := item(); err != nil {
			return err
		}
	}
	_, err := r.dec.Token()
	return err
}

// list takes null as an empty list, as other tools write one.
func (r *reader) list(what string, item func() error) error {
	if r.text[r.at()] == 'n' {
		_, err := r.dec.Token()
		return err
	}
	return r.each(what, '[', "a list in [ ]", item)
}

// object calls value for each key. Keys must be known and distinct, and the first required of them present.
func (r *reader) object(what string, known []string, required int, value func(key string) error) error {
	var seen []string
	start, place := r.at(), r.place
	err := r.each(what, '{', "an object in { } with the keys "+strings.Join(known, ", "), func() error {
		r.place = place
		at := r.at()
		key, err := r.string("a key")
		switch {
		case err != nil:
			return err
		case !slices.Contains(known, key):
			return r.mistake(at, "%s has no key %.80q; use %s", what, key, strings.Join(known, ", "))
		case slices.Contains(seen, key):
			return r.mistake(at, "the key %q is given twice; keep one", key)
		}
		seen = append(seen, key)
		return value(key)
	})
	r.place = place
	for _, key := range known[:required] {
		if err == nil && !slices.Contains(seen, key) {
			err = r.mistake(start, "%s needs the key %q", what, key)
		}
	}
	return err
}

func stringList[T ~string](r *reader, key string) (values []T, err error) {
	err = r.list(key, func() error {
		value, err := r.string("each of " + key)
		values = append(values, T(value))
		return err
	})
	return values, err
}
