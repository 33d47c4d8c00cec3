package model

import "github.com/rowguard/rowguard/policy"

var verbs = map[policy.Operator]string{
	policy.OpEq: "is", policy.OpNe: "is not",
	policy.OpLt: "is less than", policy.OpLe: "is at most", policy.OpGt: "is more than", policy.OpGe: "is at least",
	policy.OpBetween: "is between", policy.OpIn: "is one of", policy.OpNotIn: "is none of", policy.OpHasPrefix: "starts with",
	policy.OpIsNull: "is null", policy.OpNotNull: "is not null",
}

// Verb is a comparison's operator as it stands in a sentence, between the field and the values.
func Verb(op policy.Operator) string {
	if verb, known := verbs[op]; known {
		return verb
	}
	return string(op)
}
