package main

import (
	"regexp"
	"slices"
)

// cardLike matches 13 to 19 digits, which spaces or hyphens may separate.
var cardLike = regexp.MustCompile(`\b\d(?:[ -]?\d){12,18}\b`)

// hasCardNumber reports whether text has a number with the length and the checksum of a payment card's.
func hasCardNumber(text string) bool {
	return slices.ContainsFunc(cardLike.FindAllString(text, -1), passesLuhn)
}

// passesLuhn doubles every second digit from the right, and tests that the digits then add up to a multiple of ten.
func passesLuhn(number string) bool {
	sum, factor := 0, 1
	for _, char := range slices.Backward([]byte(number)) {
		if char == ' ' || char == '-' {
			continue
		}
		product := int(char-'0') * factor
		sum += product/10 + product%10
		factor = 3 - factor
	}
	return sum%10 == 0
}
