// Package rulefile is the JSON file in which stored rules are exported and
// imported. It reads strictly, since a key that was silently dropped could be the
// condition that kept a rule narrow.
package rulefile

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Format is the version of the file.
const Format = 1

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
	format, err := scalar[json.Number](r, "format", "the number "+strconv.Itoa(Format))
	if n, _ := format.Float64(); err == nil && n != Format {
		return r.mistake(at, "the file has format %.20s and this release knows format %d; upgrade rowguard", format, Format)
	}
	return err
}

func (r *reader) rule(number int) (Placed, error) {
	p := Placed{text: r.text, number: number, offsets: []int{r.at()}}
	r.place = p.place(0)
	keys := []string{"entity", "name", "permissions", "principals", "conditions", "transition"}
	err := r.object("a rule", keys, 4, func(key string) (err error) {
		switch key {
		case "entity":
			p.Entity, err = r.string(key)
		case "name":
			p.Name, err = r.string(key)
		case "permissions":
			p.Permissions, err = stringList[policy.Permission](r, key)
		case "principals":
			p.Principals, err = stringList[policy.Principal](r, key)
		case "transition":
			p.IsTransition, err = scalar[bool](r, key, "true or false")
		default:
			err = r.list(key, func() error {
				r.place, p.offsets = p.place(len(p.offsets)), append(p.offsets, r.at())
				condition, err := r.condition()
				p.Conditions = append(p.Conditions, condition)
				return err
			})
		}
		return err
	})
	return p, err
}

func (r *reader) condition() (c policy.Condition, err error) {
	err = r.object("a condition", []string{"field", "op", "values"}, 2, func(key string) error {
		if key == "values" {
			return r.list(key, func() error {
				value, err := r.value()
				c.Values = append(c.Values, value)
				return err
			})
		}
		text, err := r.string(key)
		if key == "field" {
			c.Field = text
		} else {
			c.Op = policy.Operator(text)
		}
		return err
	})
	return c, err
}

func (r *reader) value() (any, error) {
	const wanted = `text, a number, true, false, {"attr": "name"} or {"subject": "id"}`
	at := r.at()
	switch r.text[at] {
	case '[', 'n':
		return nil, r.mistake(at, "a value must be %s", wanted)
	case '{':
	default:
		return r.dec.Token()
	}
	var meanings []any
	err := r.object("a value", []string{"attr", "subject"}, 0, func(key string) error {
		name, err := r.string(key)
		switch {
		case key == "attr":
			meanings = append(meanings, policy.Attr(name))
		case name == string(policy.CurrentUser):
			meanings = append(meanings, policy.CurrentUser)
		case err == nil:
			err = r.mistake(at, "a value must be %s", wanted)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if len(meanings) != 1 {
		return nil, r.mistake(at, "a value must be %s", wanted)
	}
	return meanings[0], nil
}
