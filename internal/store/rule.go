package store

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// ReadRule reads the body of a stored rule. With an error it returns what must stand in for the rule: a
// Deny as far as it can be made out. In a format that has denials, a body that says nothing may have been one.
func ReadRule(body string, format int64) (policy.Rule, error) {
	var rule policy.Rule
	err := json.Unmarshal([]byte(body), &rule)
	if err == nil && format > firstFormat { // a key that is dropped could be the one that keeps the rule narrow
		strict := json.NewDecoder(strings.NewReader(body))
		strict.DisallowUnknownFields()
		err = strict.Decode(new(policy.Rule))
	}
	if err == nil && len(rule.Permissions)+len(rule.Denied) > 0 || format == firstFormat && err == nil {
		return rule, nil
	}
	var head struct {
		Permissions, Deny  []policy.Permission
		Principals, Except []policy.Principal
	}
	if json.Unmarshal([]byte(body), &head) != nil || len(head.Permissions)+len(head.Deny) == 0 {
		if head.Deny, head.Principals, head.Except = nil, nil, nil; format > firstFormat {
			head.Deny = []policy.Permission{policy.FullControl}
		}
	}
	err = fmt.Errorf("it cannot be read: %w", cmp.Or(err, errors.New("it names no permission")))
	if len(head.Deny) == 0 {
		return policy.Rule{}, err
	}
	return policy.Deny(head.Deny...).To(head.Principals...).Except(head.Except...), err
}

// NoteRules must follow a change to the rules, in its transaction. format is the one that the new rules need.
func NoteRules(db *conn.Conn, format int) error {
	needed := sqltext.Int(format)
	_, err := db.Exec(sqltext.F("UPDATE "+Meta+" SET rules_revision = {}, format = CASE WHEN format < {} THEN {} ELSE format END", sqltext.Val(rand.Text()), needed, needed))
	return err
}
