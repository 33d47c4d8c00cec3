package model

import (
	"context"
	"database/sql/driver"
	"encoding"
	"encoding/json"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/dialect"
)

var uuidText = regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`)

func kindOf(f *schema.Field) dialect.Kind {
	declared := strings.ToLower(string(f.DataType))
	switch {
	case f.Serializer != nil:
		return dialect.Other
	case f.GORMDataType != schema.Bytes && (declared == "uuid" || strings.HasSuffix(f.IndirectFieldType.Name(), "UUID") && f.IndirectFieldType.Kind() != reflect.String):
		return dialect.UUID
	case f.GORMDataType == schema.String && (strings.HasPrefix(declared, "decimal") || strings.HasPrefix(declared, "numeric")):
		return dialect.Float
	}
	switch f.GORMDataType {
	case schema.Int, schema.Uint:
		return dialect.Int
	case schema.Float:
		return dialect.Float
	case schema.String:
		return dialect.Text
	case schema.Bool:
		return dialect.Bool
	case schema.Time, "date":
		return dialect.Time
	case schema.Bytes:
		return dialect.Bytes
	}
	if f.IndirectFieldType.Kind() == reflect.String {
		return dialect.Text
	}
	return dialect.Other
}

// driverValue is v as the database would receive it.
func driverValue(v any) (any, bool) {
	plain, err := driver.DefaultParameterConverter.ConvertValue(v)
	return plain, err == nil
}

// Fit returns v as a value of the column's kind, or false if it is none. Text is
// read as a number or boolean only in its one canonical spelling, so that two
// user IDs, "7" and "07", can never be the same number.
func (c *Column) Fit(v any) (any, bool) {
	if number, ok := v.(json.Number); ok {
		if n, err := number.Int64(); err == nil {
			return c.Fit(n)
		}
		f, err := number.Float64()
		fitted, ok := c.Fit(f)
		return fitted, ok && err == nil
	}
	plain, _ := driverValue(v)
	switch v := plain.(type) {
	case string:
		return c.fitText(v)
	case int64:
		return v, c.Type.Kind == dialect.Int || c.Type.Kind == dialect.Float
	case float64:
		if c.Type.Kind == dialect.Int {
			return int64(v), v == math.Trunc(v) && math.Abs(v) <= 1<<53
		}
		return v, c.Type.Kind == dialect.Float && !math.IsNaN(v) && !math.IsInf(v, 0)
	case bool:
		return v, c.Type.Kind == dialect.Bool
	case time.Time:
		return v, c.Type.Kind == dialect.Time && v.UTC().Year() >= 1 && v.UTC().Year() <= 9999
	case []byte:
		return v, c.Type.Kind == dialect.Bytes
	}
	return nil, false
}

func (c *Column) fitText(text string) (any, bool) {
	switch c.Type.Kind {
	case dialect.Text:
		return text, utf8.ValidString(text) && !strings.ContainsRune(text, 0)
	case dialect.UUID:
		return strings.ToLower(text), uuidText.MatchString(text)
	case dialect.Int:
		n, err := strconv.ParseInt(text, 10, 64)
		return n, err == nil && strconv.FormatInt(n, 10) == text
	case dialect.Bool:
		return text == "true", text == "true" || text == "false"
	case dialect.Float:
		if f, err := strconv.ParseFloat(text, 64); err == nil && strconv.FormatFloat(f, 'f', -1, 64) == text {
			return c.Fit(f)
		}
	case dialect.Time:
		for _, layout := range []string{time.RFC3339Nano, "2006-01-02 15:04:05.999999999Z07:00", "2006-01-02 15:04:05.999999999Z07", time.DateOnly} {
			if t, err := time.Parse(layout, text); err == nil {
				return c.Fit(t)
			}
		}
	case dialect.Bytes:
		into, ok := reflect.New(c.Field.IndirectFieldType).Interface().(encoding.TextUnmarshaler)
		if ok && into.UnmarshalText([]byte(text)) == nil {
			plain, _ := driverValue(into)
			bytes, ok := plain.([]byte)
			return bytes, ok
		}
	case dialect.Other:
	}
	return nil, false
}

// Zero is what GORM stores for a field that was never set, if that is not NULL.
// A foreign key that is not a pointer says "none" with it.
func (c *Column) Zero() (any, bool) {
	return c.Fit(reflect.Zero(c.Field.FieldType).Interface())
}

// Elements returns the items of a slice, or v alone if it is one value.
func Elements(v any) (items []any, list bool) {
	rv := reflect.ValueOf(v)
	if _, single := driverValue(v); single || rv.Kind() != reflect.Slice && rv.Kind() != reflect.Array {
		return []any{v}, false
	}
	items = make([]any, rv.Len())
	for i := range items {
		items[i] = rv.Index(i).Interface()
	}
	return items, true
}

// IsZero reports whether an argument is NULL, or what GORM sends for a field that was never set.
func (c *Column) IsZero(ctx context.Context, arg any) bool {
	if v := reflect.Indirect(reflect.ValueOf(arg)); c.Field.Serializer != nil && v.Kind() == reflect.Struct {
		// A serializer that encrypts never gives the same bytes twice, so GORM's wrapper is asked what it holds.
		if held := v.FieldByName("fieldValue"); held.Kind() == reflect.Interface {
			return held.IsNil() || held.Elem().IsZero()
		}
	}
	if v := reflect.ValueOf(arg); v.IsValid() && v.Type() == c.Field.FieldType && v.IsZero() {
		return true
	}
	unset, _ := c.Field.ValueOf(ctx, reflect.New(c.Field.Schema.ModelType).Elem())
	plain, convertible := driverValue(arg)
	if bytes, ok := plain.([]byte); !convertible || ok && bytes == nil {
		return convertible || reflect.ValueOf(arg).IsZero()
	}
	return plain == nil || c.Equals(arg, unset)
}

// SpellsZero reports whether a literal is NULL or the field's zero value. 0 is not that of a text field, nor an empty text that of a number.
func (c *Column) SpellsZero(literal string) bool {
	_, plain := c.Zero()
	switch kind := c.Type.Kind; strings.ToLower(literal) {
	case "null":
		return true
	case "''":
		return plain && kind == dialect.Text
	case "0":
		return plain && (kind == dialect.Int || kind == dialect.Float || kind == dialect.Bool)
	case "false":
		return plain && kind == dialect.Bool
	}
	return false
}

// Equals reports whether two arguments would store the same value in the column.
func (c *Column) Equals(a, b any) bool {
	x, fitsA := c.Fit(a)
	y, fitsB := c.Fit(b)
	if !fitsA || !fitsB {
		x, fitsA = driverValue(a)
		y, fitsB = driverValue(b)
	} else if _, binary := x.([]byte); !binary && c.Type.Kind != dialect.Bool {
		return compare(x, y) == 0
	}
	return fitsA && fitsB && reflect.DeepEqual(x, y)
}

// Default is the constant that the model gives as the column's default, if there is one.
func (c *Column) Default() (any, bool) { return c.Fit(c.Field.DefaultValueInterface) }
