package model

import (
	"cmp"

	"github.com/rowguard/rowguard/policy"
)

var verbs = map[policy.Operator]string{
	policy.OpEq: "is", policy.OpNe: "is not",
	policy.OpLt: "is less than", policy.OpLe: "is at most", policy.OpGt: "is more than", policy.OpGe: "is at least",
	policy.OpBetween: "is between", policy.OpIn: "is one of", policy.OpNotIn: "is none of", policy.OpHasPrefix: "starts with",
	policy.OpIsNull: "is null", policy.OpNotNull: "is not null",
}

// Times have their own verbs, because "is more than 30 days ago" would read as the opposite of what it tests.
var timeVerbs = map[policy.Operator]string{
	policy.OpLt: "is earlier than", policy.OpLe: "is no later than", policy.OpGt: "is later than", policy.OpGe: "is no earlier than",
}

// Verb is a comparison's operator as it stands in a sentence, between the field and the values.
func Verb(op policy.Operator, ofTime bool) string {
	if ofTime && timeVerbs[op] != "" {
		return timeVerbs[op]
	}
	return cmp.Or(verbs[op], string(op))
}
