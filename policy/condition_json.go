package policy

import (
	"bytes"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"reflect"
)

type conditionJSON struct {
	Field  string   `json:"field"`
	Op     Operator `json:"op"`
	Values []any    `json:"values,omitempty"`
}

// MarshalJSON writes {"field": ..., "op": ..., "values": [...]}.
func (c Condition) MarshalJSON() ([]byte, error) {
	values, err := appendJSONValues(nil, c.Values)
	if err != nil {
		return nil, fmt.Errorf("%w: condition on %s: %w", ErrInvalid, c.Field, err)
	}
	return json.Marshal(conditionJSON{c.Field, c.Op, values})
}

// appendJSONValues writes constants as the database would receive them, not as
// their own MarshalJSON would show them: an enum must come back as its number.
func appendJSONValues(out, values []any) ([]any, error) {
	for _, v := range values {
		if attr, ok := v.(Attr); ok {
			out = append(out, map[string]string{"attr": string(attr)})
			continue
		}
		if field, ok := v.(subjectField); ok {
			out = append(out, map[string]string{"subject": string(field)})
			continue
		}
		if number, ok := v.(json.Number); ok {
			out = append(out, number)
			continue
		}
		plain, err := driver.DefaultParameterConverter.ConvertValue(v)
		if list := reflect.ValueOf(v); err != nil && list.Kind() == reflect.Slice {
			for i := range list.Len() {
				if out, err = appendJSONValues(out, []any{list.Index(i).Interface()}); err != nil {
					return nil, err
				}
			}
			continue
		}
		if err != nil {
			return nil, err
		}
		if _, binary := plain.([]byte); binary {
			return nil, fmt.Errorf("a binary %T has no JSON form; give its text", v)
		}
		out = append(out, plain)
	}
	return out, nil
}

// UnmarshalJSON reads what MarshalJSON writes, and refuses unknown keys.
// Numbers become [json.Number], so large integers stay exact.
func (c *Condition) UnmarshalJSON(data []byte) error {
	var raw conditionJSON
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	dec.DisallowUnknownFields()
	if err := dec.Decode(&raw); err != nil {
		return fmt.Errorf("%w: condition: %w", ErrInvalid, err)
	}
	for i, v := range raw.Values {
		switch v := v.(type) {
		case string, bool, json.Number:
			continue
		case map[string]any:
			if name, ok := v["attr"].(string); ok && len(v) == 1 {
				raw.Values[i] = Attr(name)
				continue
			}
			if v["subject"] == string(CurrentUser) && len(v) == 1 {
				raw.Values[i] = CurrentUser
				continue
			}
		}
		return fmt.Errorf(`%w: value %d of the condition on %s must be a string, a number, a boolean, {"attr": "name"} or {"subject": "id"}`,
			ErrInvalid, i+1, raw.Field)
	}
	*c = Condition(raw)
	return nil
}
