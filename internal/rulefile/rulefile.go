// Package rulefile is the JSON file in which stored rules are exported and
// imported. It reads strictly, since a key that was silently dropped could be the
// condition that kept a rule narrow.
package rulefile

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/spec"
	"github.com/rowguard/rowguard/policy"
)

// Format is the newest version of the file. The versions differ only in what a rule can say.
const Format = 2

// File is a file as it is written.
type File struct {
	Format int    `json:"format"`
	Rules  []Rule `json:"rules"`
}

// Rule is a rule with the name of its entity.
type Rule struct {
	Entity string `json:"entity"`
	policy.Rule
}

// Placed is a rule that knows where in its file it was.
type Placed struct {
	Rule
	text   source
	number int
	// offsets are those of the rule, and then of its conditions.
	offsets []int
}

// Blame puts the place of the rule, or of its nth condition, before a mistake in it.
func (p Placed) Blame(condition int, mistake error) error {
	return p.text.mistake(p.offsets[condition], p.place(condition), strings.TrimPrefix(mistake.Error(), policy.ErrInvalid.Error()+": "))
}

func (p Placed) place(condition int) string {
	if condition == 0 {
		return fmt.Sprintf("rule %d", p.number)
	}
	return fmt.Sprintf("rule %d, condition %d", p.number, condition)
}

// Parse reads a file. Its errors match [policy.ErrInvalid], and name the place.
func Parse(data []byte) ([]Placed, error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	r, err := newReader(text)
	if err != nil {
		return nil, err
	}
	var rules []Placed
	err = r.object("the file", []string{"format", "rules"}, 2, func(key string) error {
		if key == "format" {
			return r.format()
		}
		return r.list(key, func() error {
			rule, err := r.rule(len(rules) + 1)
			rules = append(rules, rule)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return rules, nil
}

func (r *reader) format() error {
	at := r.at()
	format, err := scalar[json.Number](r, "format", "the number 1 or "+strconv.Itoa(Format))
	if n, _ := format.Float64(); err == nil && n != 1 && n != Format {
		return r.mistake(at, "the file has format %.20s and this release knows format %d; upgrade rowguard", format, Format)
	}
	return err
}

func (r *reader) rule(number int) (Placed, error) {
	p := Placed{text: r.text, number: number, offsets: []int{r.at()}}
	r.place = p.place(0)
	var given []string
	keys := []string{"entity", "name", "permissions", "principals", "conditions", "transition", "deny", "except", "unless", "after", "columns"}
	err := r.object("a rule", keys, 2, func(key string) (err error) {
		switch given = append(given, key); key {
		case "entity":
			p.Entity, err = r.string(key)
		case "name":
			p.Name, err = r.string(key)
		case "permissions":
			p.Permissions, err = stringList[policy.Permission](r, key)
		case "deny":
			p.Denied, err = stringList[policy.Permission](r, key)
		case "principals":
			p.Principals, err = stringList[policy.Principal](r, key)
		case "except":
			p.Exempt, err = stringList[policy.Principal](r, key)
		case "columns":
			empty := r.text[r.at()] == '['
			if p.Fields, err = stringList[string](r, key); empty && p.Fields == nil {
				p.Fields = []string{} // a mistake, and not a rule about the whole row
			}
		case "transition":
			p.IsTransition, err = scalar[bool](r, key, "true or false")
		case "unless":
			p.UnlessConditions, err = r.conditions(key, 0)
		case "after":
			p.AfterConditions, err = r.conditions(key, 0)
		default:
			err = r.list(key, func() error {
				r.place, p.offsets = p.place(len(p.offsets)), append(p.offsets, r.at())
				condition, err := r.condition(0)
				p.Conditions = append(p.Conditions, condition)
				return err
			})
		}
		return err
	})
	for _, key := range []string{"permissions", "principals"} {
		if err == nil && !slices.Contains(given, "deny") && !slices.Contains(given, key) {
			err = r.mistake(p.offsets[0], "a rule needs the key %q", key)
		}
	}
	return p, err
}

func (r *reader) conditions(key string, depth int) (all []policy.Condition, err error) {
	err = r.list(key, func() error {
		condition, err := r.condition(depth)
		all = append(all, condition)
		return err
	})
	return all, err
}

// condition reads one that is within so many others.
func (r *reader) condition(depth int) (c policy.Condition, err error) {
	start, hasField := r.at(), false
	if depth > model.MaxDepth {
		return c, r.mistake(start, "conditions are nested deeper than the limit of %d; flatten them, or split the rule", model.MaxDepth)
	}
	err = r.object("a condition", []string{"op", "field", "values", "conditions"}, 1, func(key string) error {
		switch key {
		case "values":
			return r.list(key, func() error {
				value, err := r.value()
				c.Values = append(c.Values, value)
				return err
			})
		case "conditions":
			parts, err := r.conditions(key, depth+1)
			c.Values = append(c.Values, policy.All(parts...).Values...)
			return err
		}
		text, err := r.string(key)
		if key == "field" {
			c.Field, hasField = text, true
		} else {
			c.Op = policy.Operator(text)
		}
		return err
	})
	if err == nil && !hasField && !slices.Contains([]policy.Operator{policy.OpAll, policy.OpAny, policy.OpNot, policy.OpHolds}, c.Op) {
		err = r.mistake(start, "a condition needs the key %q", "field")
	}
	return c, err
}

func (r *reader) value() (any, error) {
	at := r.at()
	wrong := func() error { return r.mistake(at, "a value must be %s", spec.ValueForms) }
	switch r.text[at] {
	case '[', 'n':
		return nil, wrong()
	case '{':
	default:
		return r.dec.Token()
	}
	err := r.object("a value", []string{"attr", "subject", "field", "now"}, 0, func(key string) error {
		_, err := r.string(key)
		return err
	})
	if err != nil {
		return nil, err
	}
	var c policy.Condition // it knows what each object stands for
	if c.UnmarshalJSON([]byte(`{"values": [`+r.text[at:r.dec.InputOffset()]+`]}`)) != nil {
		return nil, wrong()
	}
	return c.Values[0], nil
}
