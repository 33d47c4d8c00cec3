package engine

import (
	"slices"

	"github.com/rowguard/rowguard/internal/compile"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// Suppose returns a session that judges as if the subject had exactly these principals, and book
// were the rules. It reads and keeps nothing, so no other session is affected. The queries
// that a custom check makes are statements of their own, and go by what is stored.
func (s *Session) Suppose(subject policy.Subject, principals []policy.Principal, book *model.Book) *Session {
	other, db := *s, *s.DB
	db.Ctx, other.DB = policy.WithSubject(db.Ctx, subject), &db
	actor := compile.NewActor(s.Engine.Dialect, subject, slices.Clone(principals), book)
	other.Compiler = compile.New(s.Engine.Env, &db, actor, s.Now)
	return &other
}
