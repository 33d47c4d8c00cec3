package policy

import (
	"bytes"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/rowguard/rowguard/internal/spec"
)

type conditionJSON struct {
	Field      string          `json:"field,omitempty"`
	Op         Operator        `json:"op"`
	Values     []any           `json:"values,omitempty"`
	Conditions []conditionJSON `json:"conditions,omitempty"`
}

// MarshalJSON writes {"field": ..., "op": ..., "values": [...]}. The parts of All,
// Any, Not and Has go in a list named "conditions".
func (c Condition) MarshalJSON() ([]byte, error) {
	raw, err := c.toJSON()
	if err != nil {
		return nil, err
	}
	return json.Marshal(raw)
}

func (c Condition) toJSON() (raw conditionJSON, err error) {
	raw = conditionJSON{Field: c.Field, Op: c.Op}
	for _, v := range c.Values {
		if part, nested := v.(Condition); nested {
			inner, err := part.toJSON()
			if err != nil {
				return raw, err
			}
			raw.Conditions = append(raw.Conditions, inner)
		} else if raw.Values, err = appendJSONValues(raw.Values, []any{v}); err != nil {
			return raw, fmt.Errorf("%w: condition on %s: %w", ErrInvalid, c.Field, err)
		}
	}
	return raw, nil
}

// standIn returns the JSON form of a value that stands for another, or nil.
func standIn(v any) map[string]string {
	switch v := v.(type) {
	case Attr:
		return map[string]string{"attr": string(v)}
	case subjectField:
		return map[string]string{"subject": string(v)}
	case Field:
		return map[string]string{"field": string(v)}
	case Moment:
		return map[string]string{"now": time.Duration(v).String()}
	}
	return nil
}

// readStandIn is the inverse of standIn.
func readStandIn(object map[string]any) (_ any, ok bool) {
	for key, value := range object {
		switch text, isText := value.(string); {
		case !isText || len(object) > 1:
		case key == "attr":
			return Attr(text), true
		case key == "field":
			return Field(text), true
		case key == "subject":
			return subjectField(text), slices.Contains([]subjectField{CurrentUser, CurrentGroups, CurrentRoles}, subjectField(text))
		case key == "now":
			offset, err := time.ParseDuration(text)
			return Moment(offset), err == nil
		}
	}
	return nil, false
}

// appendJSONValues writes constants as the database would receive them, not as
// their own MarshalJSON would show them: an enum must come back as its number.
func appendJSONValues(out, values []any) ([]any, error) {
	for _, v := range values {
		if object := standIn(v); object != nil {
			out = append(out, object)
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
	read, err := raw.condition()
	if err == nil {
		*c = read
	}
	return err
}

func (raw conditionJSON) condition() (Condition, error) {
	c := Condition{raw.Field, raw.Op, raw.Values}
	for i, v := range c.Values {
		var ok bool
		switch v := v.(type) {
		case string, bool, json.Number:
			ok = true
		case map[string]any:
			c.Values[i], ok = readStandIn(v)
		}
		if !ok {
			return c, fmt.Errorf("%w: value %d of the condition on %s must be %s", ErrInvalid, i+1, raw.Field, spec.ValueForms)
		}
		if name, isText := v.(string); isText && raw.Op == OpHolds {
			c.Values[i] = Permission(name)
		}
	}
	for _, part := range raw.Conditions {
		inner, err := part.condition()
		if err != nil {
			return c, err
		}
		c.Values = append(c.Values, inner)
	}
	return c, nil
}
