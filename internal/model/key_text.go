package model

import (
	"database/sql"
	"encoding"
	"encoding/hex"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
)

// Texts writes the columns' values as people do. A value has one text, whether
// it came from a struct or from the database.
func (cs Columns) Texts(values conn.Row) []string {
	texts := make([]string, len(cs))
	for i, c := range cs {
		texts[i] = c.text(values[i])
	}
	return texts
}

func (c *Column) text(value any) string {
	text := conn.Row{value}.Text(0)
	if _, isText := value.(string); isText && c.Type.Kind == dialect.Time {
		if t, ok := c.fitText(text); ok {
			value = t
		}
	}
	if digits, escaped := strings.CutPrefix(text, `\x`); escaped && c.Type.Kind == dialect.Bytes && value == any(text) {
		value, _ = hex.DecodeString(digits) // PostgreSQL's own text form
	}
	switch v := value.(type) {
	case bool:
		return strconv.FormatBool(v)
	case int64:
		if c.Type.Kind == dialect.Bool {
			return strconv.FormatBool(v != 0)
		}
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case time.Time:
		if c.Type.Name != "" { // SQLite compares the text, so there the offset is part of the value
			v = v.UTC()
		}
		return v.Format(time.RFC3339Nano)
	case []byte:
		return c.binaryText(v)
	}
	return text
}

// binaryText is the text that the field's type gives itself, or else hexadecimal.
func (c *Column) binaryText(data []byte) string {
	type textual interface {
		sql.Scanner
		encoding.TextMarshaler
	}
	if c.Field != nil {
		if v, ok := reflect.New(c.Field.IndirectFieldType).Interface().(textual); ok && v.Scan(data) == nil {
			if text, err := v.MarshalText(); err == nil {
				return string(text)
			}
		}
	}
	return hex.EncodeToString(data)
}

// ReadKey is the inverse of Key.Texts. It returns nil if no stored row can have the key.
func (t *Table) ReadKey(texts []string) conn.Row {
	if len(texts) != len(t.Key) {
		return nil
	}
	key := make(conn.Row, len(texts))
	for i, c := range t.Key {
		var ok bool
		if key[i], ok = c.fitText(texts[i]); !ok && c.Type.Kind == dialect.Bytes {
			data, err := hex.DecodeString(texts[i])
			key[i], ok = data, err == nil
		}
		if c.Type.Kind == dialect.Other {
			key[i], ok = texts[i], !strings.ContainsRune(texts[i], 0)
		}
		if !ok {
			return nil
		}
	}
	if !t.Fits(key) {
		return nil
	}
	return key
}
