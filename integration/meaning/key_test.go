package meaning_test

import (
	"errors"
	"testing"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type (
	ByInteger struct {
		ID   int32
		Name string
	}
	ByUUID struct {
		ID   uuid.UUID `gorm:"type:uuid"`
		Name string
	}
	ByText struct {
		ID   string `gorm:"size:40"`
		Name string
	}
	ByBytes struct {
		ID   []byte `gorm:"primaryKey"`
		Name string
	}
	ByPair struct {
		Tenant string `gorm:"primaryKey"`
		Number uint   `gorm:"primaryKey;autoIncrement:false"`
		Name   string
	}
)

func TestARowsWholeLifeWithEachKindOfKey(t *testing.T) {
	awkward := []string{`a"b`, `c\,{d}`, "NULL", "é'", " "}
	t.Run("integer", func(t *testing.T) {
		lifeOf(t, func(n int, name string) ByInteger { return ByInteger{int32(n + 1), name} })
	})
	t.Run("uuid", func(t *testing.T) {
		lifeOf(t, func(n int, name string) ByUUID { return ByUUID{uuid.UUID{15: byte(n + 1)}, name} })
	})
	t.Run("text", func(t *testing.T) {
		lifeOf(t, func(n int, name string) ByText { return ByText{awkward[n], name} })
	})
	t.Run("text that looks like a time", func(t *testing.T) {
		lifeOf(t, func(n int, name string) ByText {
			return ByText{[]string{"2026-01-01", "2026-01-02", "2026-01-01 00:00:00", "\x012026-01-01", "\x01"}[n], name}
		})
	})
	t.Run("bytes", func(t *testing.T) {
		lifeOf(t, func(n int, name string) ByBytes { return ByBytes{[]byte{0, 255, byte(n)}, name} })
	})
	t.Run("composite", func(t *testing.T) {
		lifeOf(t, func(n int, name string) ByPair { return ByPair{awkward[n/2], uint(n%2 + 1), name} })
	})
}

func lifeOf[T any](t *testing.T, row func(n int, name string) T) {
	options := fixture.Options{Models: []any{new(T)}, Policy: []*policy.Entity{policy.Protect(new(T)).InstanceLevel().Rules(anyoneCreates())}}
	fixture.EachWith(t, options, func(t *testing.T, w *fixture.World) {
		alice, bob := w.As("alice"), w.As("bob")
		shared := new(row(1, "shared"))
		w.Must(alice.Create(&[]T{row(0, "private"), *shared, row(2, "third")}).Error)
		w.Must(bob.Create(new(row(3, "bob's"))).Error)
		holds(w, "alice", shared, everything()...)
		if err := bob.First(new(row(1, ""))).Error; !errors.Is(err, gorm.ErrRecordNotFound) {
			t.Fatalf("First of a hidden row: %v", err)
		}
		w.Unchanged(nil, func() error { return bob.Model(new(row(1, ""))).Update("name", "x").Error })
		w.Denied(func() error { return bob.Save(&[]T{row(3, "x"), row(1, "x")}).Error })

		w.Must(acl.AddPermission(alice, shared, policy.User("bob"), policy.Read))
		seesInEveryShape(w, bob.Model(new(T)), "name", "shared", "bob's")
		w.Denied(func() error { return bob.Save(new(row(1, "x"))).Error })
		w.Denied(func() error { return bob.Where("name <> ''").Delete(new(T)).Error })
		held, err := w.Guard.Permissions(fixture.Context("bob"), []T{row(3, ""), row(4, ""), row(1, ""), row(0, ""), row(1, "")})
		if w.Must(err); len(held) != 5 || !held[0].Has(policy.Owner) || len(held[1]) != 0 || len(held[2]) != 1 || len(held[3]) != 0 || !held[4].Has(policy.Read) {
			t.Fatalf("Permissions = %v", held)
		}

		w.Must(acl.AddPermission(alice, shared, policy.User("bob"), policy.Update))
		w.Must(bob.Save(&[]T{row(1, "edited"), row(4, "new")}).Error)
		holds(w, "bob", shared, policy.Read, policy.Update)
		holds(w, "bob", new(row(4, "")), everything()...)

		w.Must(alice.Delete(shared).Error)
		w.Must(w.As("carol").Create(new(row(1, "reused"))).Error)
		w.Sees(alice.Model(new(T)), "name", "private", "third")
		w.Sees(bob.Model(new(T)), "name", "bob's", "new")
	})
}

func TestAPrimaryKeyCannotChange(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		alice := w.As("alice")
		w.Must(alice.Create(&fixture.Seat{Hall: "a", Number: 1}).Error)
		for _, number := range []any{2, gorm.Expr("number + 1")} {
			w.Denied(func() error { return alice.Model(&fixture.Seat{Hall: "a", Number: 1}).Update("number", number).Error })
		}
		w.Must(alice.Model(&fixture.Seat{}).Where("hall = 'a'").Updates(fixture.Seat{Hall: "a", Number: 1, Holder: "same key"}).Error)
		w.Sees(alice.Model(&fixture.Seat{}), "holder", "same key")
	})
}
