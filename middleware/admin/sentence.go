package admin

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// sentence is a rule in words, with a clause for each of its conditions as they are evaluated.
type sentence struct {
	policy.Rule
	*roster
	Clauses []sentenceLine
}

// sentenceLine is one clause, such as "when Status is final".
type sentenceLine struct {
	Lead   string
	Phrase phrase
}

// phrase is plain text in pieces. The template marks each up by its style, and escapes it.
type phrase []piece

type piece struct{ Style, Text string }

func prose(text string) phrase      { return phrase{{"", text}} }
func fieldName(text string) phrase  { return phrase{{"field", spell(text)}} }
func connective(text string) phrase { return phrase{{"connective", text}} }
func standIn(text string) phrase    { return phrase{{"stand-in", text}} }

func join(phrases []phrase, between phrase) (all phrase) {
	for i, p := range phrases {
		if i > 0 {
			all = append(all, between...)
		}
		all = append(all, p...)
	}
	return all
}

func bracket(p phrase) phrase { return slices.Concat(prose("("), p, prose(")")) }

// Sentence words a rule of the entity with this table.
func (v view) Sentence(table string, r policy.Rule) sentence {
	s, t := sentence{Rule: r, roster: v.roster}, v.catalog.Table(table)
	add := func(lead string, phrases []phrase) {
		for _, p := range phrases {
			s.Clauses, lead = append(s.Clauses, sentenceLine{lead, p}), "and"
		}
	}
	when := phrasesOf(t, r.Conditions)
	for _, p := range phrasesOf(t, r.AfterConditions) {
		when = append(when, slices.Concat(connective("after the update"), prose(" "), p))
	}
	add("when", when)
	if len(r.Denied) > 0 && len(when) == 0 {
		add("on", []phrase{prose("all rows")})
	}
	add("unless", phrasesOf(t, r.UnlessConditions))
	if len(r.Denied) == 0 && r.Fields != nil {
		add("but", []phrase{slices.Concat(prose("only "), s.FieldList(), prose(" may change"))})
	}
	return s
}

// Outgrown words what a stored Deny does while it has a problem.
func (v view) Outgrown(stored acl.StoredRule) sentence {
	return v.Sentence(stored.Entity, v.catalog.Table(stored.Entity).Outgrow(stored.Rule, nil).Rule)
}

// FieldList names the fields to which the rule is confined.
func (s sentence) FieldList() phrase {
	var names []phrase
	for _, name := range s.Fields {
		names = append(names, fieldName(name))
	}
	return join(names, prose(", "))
}

// phrasesOf words what was given to When, Unless or After, where comparisons of one field are ORed. t may be nil.
func phrasesOf(t *model.Table, conditions []policy.Condition) []phrase {
	var phrases []phrase
	places := map[string]int{}
	for _, c := range conditions {
		if !isComparison(c.Op) {
			phrases = append(phrases, phraseOf(c, "this row"))
			continue
		}
		if t != nil && t.Protected && t.Schema.LookUpField(c.Field) != nil {
			c.Field = t.Schema.LookUpField(c.Field).Name
		}
		if i, seen := places[c.Field]; seen {
			phrases[i] = slices.Concat(phrases[i], prose(" "), connective("or"), testOf(c))
		} else {
			places[c.Field], phrases = len(phrases), append(phrases, phraseOf(c, ""))
		}
	}
	return phrases
}

// phraseOf words one condition. row is what to call the row that it is about.
func phraseOf(c policy.Condition, row string) phrase {
	if isComparison(c.Op) {
		return slices.Concat(fieldName(c.Field), testOf(c))
	}
	if c.Op == policy.OpHas {
		row = "that row"
	}
	var parts []phrase
	for _, value := range c.Values {
		if part, nested := value.(policy.Condition); nested {
			parts = append(parts, phraseOf(part, row))
		} else {
			parts = append(parts, valueOf(value))
		}
	}
	joined := func(word string) phrase {
		return bracket(join(parts, slices.Concat(prose(" "), connective(word), prose(" "))))
	}
	switch c.Op {
	case policy.OpAny:
		return joined("or")
	case policy.OpNot:
		return slices.Concat(connective("not"), prose(" "), joined("and"))
	case policy.OpHolds:
		return slices.Concat(prose("the subject holds "), join(parts, prose(", ")), prose(" on "+row))
	case policy.OpHas:
		if len(parts) == 0 {
			return slices.Concat(fieldName(c.Field), prose(" has a row"))
		}
		return slices.Concat(fieldName(c.Field), prose(" has a row where "), joined("and"))
	}
	return joined("and")
}

// testOf words a comparison without its field.
func testOf(c policy.Condition) phrase {
	// A rule in code holds Go values. Show what a stored one would hold, if there is such a form.
	var stored policy.Condition
	if data, err := json.Marshal(c); err == nil && json.Unmarshal(data, &stored) == nil {
		c = stored
	}
	op, between := c.Op, ", "
	switch {
	case op == policy.OpBetween:
		between = " and "
	case op == policy.OpEq && slices.ContainsFunc(c.Values, model.IsMembership):
		op = policy.OpIn
	}
	words := model.Verb(op, slices.ContainsFunc(c.Values, model.IsMoment))
	if len(c.Values) == 0 {
		return prose(" " + words)
	}
	var values []phrase
	for _, value := range c.Values {
		values = append(values, valueOf(value))
	}
	return slices.Concat(prose(" "+words+" "), join(values, prose(between)))
}

func valueOf(value any) phrase {
	switch value := value.(type) {
	case policy.Attr:
		return standIn("the subject’s " + spell(string(value)))
	case policy.Field:
		return standIn("the same row’s " + spell(string(value)))
	case policy.Moment:
		return standIn(momentOf(time.Duration(value)))
	}
	switch {
	case model.IsMembership(value):
		return standIn(fmt.Sprint("the current user’s ", value))
	case model.FromSubject(value):
		return standIn("the current user")
	}
	return phrase{{"constant", spell(fmt.Sprint(value))}}
}

func momentOf(offset time.Duration) string {
	length := offset.Abs().String()
	switch {
	case offset == 0:
		return "now"
	case offset.Abs() == day:
		length = "1 day"
	case offset%day == 0:
		length = fmt.Sprintf("%d days", offset.Abs()/day)
	case offset%time.Hour == 0:
		length = strings.TrimSuffix(length, "0m0s")
	case offset%time.Minute == 0:
		length = strings.TrimSuffix(length, "0s")
	}
	if offset < 0 {
		return length + " ago"
	}
	return length + " from now"
}
