// Package shapes tests that the policy language can say, without a custom check, what
// well-known products need: code hosting, a shared drive, team chat and expense approval.
package shapes
