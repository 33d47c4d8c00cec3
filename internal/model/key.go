package model

import (
	"context"
	"reflect"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
)

// KeyOf returns the primary key of a value of the model. It returns false if no
// stored row can have that key.
func (t *Table) KeyOf(ctx context.Context, row reflect.Value) (conn.Row, bool) {
	return t.Key.ValuesOf(ctx, row)
}

// ValuesOf returns the columns' values in a struct or a pointer to one.
func (cs Columns) ValuesOf(ctx context.Context, row reflect.Value) (conn.Row, bool) {
	for row.Kind() == reflect.Pointer || row.Kind() == reflect.Interface {
		row = row.Elem()
	}
	if !row.IsValid() {
		return nil, false
	}
	key := make(conn.Row, len(cs))
	for i, c := range cs {
		v, _ := c.Field.ValueOf(ctx, row)
		var ok bool
		if c.Type.Kind == dialect.Other || c.Type.Kind == dialect.UUID && c.Type.Name == "" {
			// Stored as the driver gets it, so it must be looked for in the same form.
			key[i], ok = driverValue(v)
		} else {
			key[i], ok = c.Fit(v)
		}
		if !ok {
			return nil, false
		}
	}
	return key, true
}

// ParseKey reads a primary key given as text, one value for each column. It
// returns false for a malformed key.
func (t *Table) ParseKey(texts []string) (conn.Row, bool) {
	if len(texts) != len(t.Key) {
		return nil, false
	}
	key := make(conn.Row, len(texts))
	for i, c := range t.Key {
		var ok bool
		if key[i], ok = c.fitText(texts[i]); !ok {
			return nil, false
		}
	}
	return key, true
}

// Fits reports whether the key columns are wide enough for key. Asking for a
// key that they are not is an error on PostgreSQL, where the answer is "no row".
func (t *Table) Fits(key conn.Row) bool {
	for i, c := range t.Key {
		n, _ := key[i].(int64)
		if c.Type.Name == "integer" && n != int64(int32(n)) || c.Type.Name == "smallint" && n != int64(int16(n)) {
			return false
		}
	}
	return true
}
