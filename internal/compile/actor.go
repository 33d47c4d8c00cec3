package compile

import (
	"crypto/sha256"
	"slices"
	"strings"
	"sync"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// Actor is a subject with its principals and the stored rules, as read for one
// request. Goroutines may share it.
type Actor struct {
	Subject policy.Subject
	// Principals are sorted.
	Principals []policy.Principal

	stored  map[*model.Table][]*model.Rule
	bound   sync.Map // *model.Table to []*boundRule
	given   sync.Map // question to the same, merged
	written sync.Map // ruleKey to their condition, with a slot for the alias
	// list is Principals as the dialect sends them.
	list   expr
	digest func() [sha256.Size]byte
}

// NewActor takes all the subject's principals, in any order.
func NewActor(d dialect.Dialect, s policy.Subject, principals []policy.Principal, stored map[*model.Table][]*model.Rule) *Actor {
	slices.Sort(principals)
	principals = slices.Compact(principals)
	names := sqltext.Strings(principals)
	return &Actor{
		Subject: s, Principals: principals, stored: stored, list: d.TextList(names),
		digest: sync.OnceValue(func() [sha256.Size]byte { return sha256.Sum256([]byte(strings.Join(names, "\x00"))) }),
	}
}

// Is reports whether p is one of the actor's principals.
func (a *Actor) Is(p policy.Principal) bool {
	_, found := slices.BinarySearch(a.Principals, p)
	return found
}

// Rules lists all of an entity's rules, those in code first.
func (a *Actor) Rules(t *model.Table) []*model.Rule { return slices.Concat(t.Rules, a.stored[t]) }
