package depth_test

import (
	"errors"
	"slices"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// read makes every kind of read and question about one level, and checks the answers.
func read(w *fixture.World, level int) {
	w.T.Helper()
	ctx, alice, name := fixture.Context("alice"), w.As("alice"), table(level)
	model, hers, his := levels(0)[level], levels(1)[level], levels(3)[level]
	w.Sees(alice.Model(model), "id", "1", "2")
	w.Sees(w.As("nobody").Model(model), "id")
	w.Sees(alice.Model(model).Where("id = ?", 1), "id", "1")
	w.Sees(alice.Model(model).Where("id IN ?", []int{2, 3}), "id", "2")
	w.Sees(alice.Model(model).Where("name = ?", "row").Order("id DESC").Limit(1), "id", "2")
	w.Sees(alice.Model(model).Joins("JOIN level11 other ON other.id = "+name+".id"), "other.id", "1", "2")

	for row, want := range map[any]bool{hers: true, his: false} {
		can, err := w.Guard.Can(ctx, policy.FullControl, row)
		if w.Must(err); can != want {
			w.T.Fatalf("Can on %+v = %v", row, can)
		}
	}
	w.Must(w.Guard.Authorize(ctx, policy.Requirement{Permission: policy.Update, Model: model}))
	w.Must(w.Guard.Authorize(ctx, policy.Requirement{Permission: policy.Update, Model: model, Key: []string{"1"}}))
}

// explain asks the questions that go into the reasons, about the lowest level.
func explain(w *fixture.World) {
	w.T.Helper()
	held, err := w.Guard.Permissions(fixture.Context("alice"), []level11{{ID: 1}, {ID: 3}})
	if w.Must(err); !held[0].Has(policy.Owner) || len(held[1]) > 0 {
		w.T.Fatalf("Permissions = %v", held)
	}
	why, err := acl.Explain(w.System, policy.Subject{ID: "alice"}, policy.Update, &level11{ID: 1})
	if w.Must(err); !why.Holds {
		w.T.Fatalf("Explain = %v", why)
	}
	holders, err := acl.Holders(w.As("alice"), &level11{ID: 1}, acl.HolderQuery{})
	if w.Must(err); !slices.ContainsFunc(holders.Items, func(h acl.Holder) bool { return h.Principal == policy.User("alice") }) {
		w.T.Fatalf("Holders = %v", holders)
	}
	rights, err := acl.Rights(w.System, &level11{}, policy.User("bob"), acl.RightsQuery{})
	if w.Must(err); len(rights.Items) != 1 {
		w.T.Fatalf("Rights = %v", rights)
	}
	_, err = acl.Rules(w.System, &level11{})
	w.Must(err)
}

// write makes every kind of write near the bottom, and leaves the rows as they were.
func write(w *fixture.World) {
	w.T.Helper()
	alice := w.As("alice")
	changes := func(want int64, tx *gorm.DB) {
		w.T.Helper()
		if w.Must(tx.Error); tx.RowsAffected != want {
			w.T.Fatalf("%d rows changed, want %d", tx.RowsAffected, want)
		}
	}
	denied := func(err error) {
		w.T.Helper()
		if !errors.Is(err, policy.ErrForbidden) {
			w.T.Fatalf("error = %v, want a denial", err)
		}
	}
	const fresh = 100000
	batch := make([]level11, 40)
	for i := range batch {
		batch[i] = level11{ID: uint(fresh + 1 + i), Level10ID: new(uint(1 + i%2))}
	}
	changes(1, alice.Create(&level11{ID: fresh, ParentID: new(uint(1))}))
	changes(40, alice.Create(&batch))
	denied(alice.Create(&level11{ID: fresh - 1, Level10ID: new(uint(3))}).Error)
	changes(1, alice.Model(&level11{ID: 1}).Update("name", "row"))
	changes(0, alice.Model(&level11{ID: 3}).Update("name", "taken"))
	changes(2, alice.Model(&level11{}).Where("name = ?", "row").Update("name", "row"))
	changes(2, alice.Model(&level8{}).Where("name = ?", "row").Update("name", "row"))
	changes(1, alice.Model(&level11{ID: fresh}).Update("parent_id", 2))
	changes(40, alice.Model(&level11{}).Where("id > ?", fresh).Update("level10_id", 2))
	denied(alice.Model(&level11{ID: fresh}).Update("parent_id", 3).Error)
	changes(2, alice.Save([]level11{{ID: fresh, Name: "saved", ParentID: new(uint(2))}, {ID: fresh + 50, ParentID: new(uint(2))}}))
	changes(1, alice.Delete(&level11{ID: fresh}))
	changes(41, alice.Where("id > ?", fresh).Delete(&level11{}))

	w.Must(alice.Model(&level6{ID: 1}).Association("Next").Append(&level7{ID: 2}))
	w.Sees(alice.Table("links6"), "level7_id", "1", "2", "2")
	w.Must(alice.Model(&level6{ID: 1}).Association("Next").Delete(&level7{ID: 2}))
	denied(alice.Model(&level6{ID: 1}).Association("Next").Append(&level7{ID: 3}))
	changes(1, alice.Model(&level5{ID: 1}).Update("next_id", 2))
	changes(1, w.System.Model(&level5{ID: 1}).Update("next_id", 1))
}
