package property

import (
	"database/sql/driver"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
	"gorm.io/gorm/schema"
)

func sortedColumns(r row) []string { return slices.Sorted(maps.Keys(r)) }

func instant(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }

// arguments returns r with values that a driver takes.
func arguments(r row) map[string]any {
	out := maps.Clone(r)
	for _, column := range []string{"due", "deleted_at"} {
		if seconds, ok := r[column].(int64); ok {
			out[column] = instant(seconds)
		}
	}
	return out
}

func fieldOf(model reflect.Value, column string) reflect.Value {
	return model.FieldByNameFunc(func(name string) bool { return columnNames[name] == column })
}

var columnNames = func() map[string]string {
	names := map[string]string{}
	for _, t := range tables {
		for _, f := range reflect.VisibleFields(t.model) {
			names[f.Name] = schema.NamingStrategy{}.ColumnName("", f.Name)
		}
	}
	return names
}()

// build returns a pointer to a struct with r's values.
func (t *table) build(r row) any {
	model := reflect.New(t.model)
	for column, value := range arguments(r) {
		if value == nil {
			continue
		}
		field := fieldOf(model.Elem(), column)
		if field.Kind() == reflect.Pointer {
			field.Set(reflect.New(field.Type().Elem()))
			field = field.Elem()
		}
		switch field.Interface().(type) {
		case uuid.UUID:
			value = uuid.MustParse(value.(string))
		case gorm.DeletedAt:
			value = gorm.DeletedAt{Time: value.(time.Time), Valid: true}
		}
		field.Set(reflect.ValueOf(value))
	}
	return model.Interface()
}

// buildAll returns a pointer to a slice of structs.
func (t *table) buildAll(rows []row) any {
	list := reflect.New(reflect.SliceOf(t.model))
	for _, r := range rows {
		list.Elem().Set(reflect.Append(list.Elem(), reflect.ValueOf(t.build(r)).Elem()))
	}
	return list.Interface()
}

// rowsIn is the inverse of build and buildAll.
func (t *table) rowsIn(value reflect.Value) (out []row) {
	switch value = reflect.Indirect(value); value.Kind() {
	case reflect.Slice:
		for i := range value.Len() {
			out = append(out, t.rowsIn(value.Index(i))...)
		}
	case reflect.Struct:
		r := row{}
		for _, column := range t.columns() {
			plain, err := driver.DefaultParameterConverter.ConvertValue(fieldOf(value, column).Interface())
			if err != nil {
				panic(err)
			}
			if at, ok := plain.(time.Time); ok {
				plain = at.Unix()
			}
			r[column] = plain
		}
		out = append(out, r)
	}
	return out
}

func (t *table) texts(rows []row) []string {
	out := make([]string, len(rows))
	for i, r := range rows {
		for _, column := range []string{"tag", "open", "body"} {
			if r[column] == nil { // a struct has zero for NULL
				r = r.with(samples.only(column))
			}
		}
		out[i] = r.text(t.columns())
	}
	return out
}
