package main

import (
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

func TestAUserEditsTheirProfileButNotIsAdmin(t *testing.T) {
	onBoth(t, func(_ *testing.T, a app) {
		promoted := func() *User { return &User{ID: "bob", OrgID: acme, Name: "Robert", IsAdmin: true} }
		a.do("bob", `PATCH /users/bob {"name":"Robert","is_admin":true}`, 403)
		a.do("bob", `PATCH /users/bob {"id":"robert"}`, 403)
		a.do("bob", `PATCH /users/carol {"name":"Caroline"}`, 403)
		a.refused("bob", attempts{
			"Updates": func(tx *gorm.DB) error { return tx.Updates(promoted()).Error },
			"Save":    func(tx *gorm.DB) error { return tx.Save(promoted()).Error },
			"upsert":  func(tx *gorm.DB) error { return tx.Clauses(upsert).Create(promoted()).Error },
			"a formula": func(tx *gorm.DB) error {
				return tx.Model(&User{ID: "bob"}).UpdateColumn("is_admin", gorm.Expr("NOT is_admin")).Error
			},
			"by table": func(tx *gorm.DB) error {
				return tx.Table("users").Where("id = ?", "bob").Update("is_admin", true).Error
			},
			"a new administrator": func(tx *gorm.DB) error { return tx.Create(&User{ID: "bob2", IsAdmin: true}).Error },
			"renaming everyone":   func(tx *gorm.DB) error { return tx.Model(&User{}).Where("1 = 1").Update("name", "x").Error },
		})
		a.do("bob", `PATCH /users/bob {"name":"Robert","phone":"555-0101"}`, 200)
		a.Sees(a.System.Model(&User{}).Where("name = ?", "Robert"), "phone", "555-0101")

		a.do("root", `PATCH /users/bob {"phone":"555-0199"}`, 403)
		a.do("root", `PATCH /users/bob {"is_admin":true}`, 200)
		a.do("bob", `PATCH /users/carol {"name":"Caroline"}`, 200)
	})
}

const alicesPhone = "555-0100"

func TestAPhoneNumberIsShownOnlyToItsOwner(t *testing.T) {
	onBoth(t, func(t *testing.T, a app) {
		for user, want := range map[string]bool{"alice": true, "bob": false, "root": false} {
			for _, request := range []string{"GET /users", "GET /users/alice"} {
				if body := a.do(user, request, 200); strings.Contains(body, alicesPhone) != want || !strings.Contains(body, "alice") {
					t.Errorf("%s as %s: %s", request, user, body)
				}
			}
			var found []string
			if want {
				found = []string{"alice"}
			}
			users := a.as(user).Model(&User{}).Session(&gorm.Session{})
			a.Sees(users.Where("phone LIKE ?", "555%"), "id", found...)
			a.Sees(users.Where("id IN (?)", users.Select("id").Where(&User{Phone: alicesPhone})), "id", found...)
			a.Sees(users.Group("id").Having("max(phone) = ?", alicesPhone), "id", found...)
			a.Sees(a.as(user).Model(&Member{}).Joins("JOIN users ON users.id = user_id AND phone = ?", alicesPhone), "user_id", found...)
		}
	})
}

func TestEditingAProfileNeitherRevealsNorWipesItsPhoneNumber(t *testing.T) {
	onBoth(t, func(t *testing.T, a app) {
		a.do("root", `PATCH /users/alice {"name":"Alice"}`, 200)
		// A right guess must fail just as a wrong one does.
		a.do("root", `PATCH /users/alice {"phone":"`+alicesPhone+`"}`, 403)
		a.do("root", `PATCH /users/alice {"phone":"555-0199"}`, 403)
		a.findNothing("root", attempts{"an update that tests it": func(tx *gorm.DB) error {
			return tx.Model(&User{}).Where("phone = ?", alicesPhone).Update("name", "found").Error
		}})

		root, alice := a.as("root"), User{ID: "alice"}
		a.changes(root.Model(&alice).Clauses(clause.Returning{}).Update("name", gorm.Expr("coalesce(phone, 'hidden')")))
		if alice.Name != "hidden" || alice.Phone != "" {
			t.Errorf("the update returned %+v", alice)
		}
		alice.Name = "Saved"
		a.changes(root.Save(&alice))
		alice.Name = "Upserted"
		a.changes(root.Clauses(upsert).Create(&alice))
		a.Sees(a.System.Model(&User{}).Where("name = ?", "Upserted"), "phone", alicesPhone)

		a.do("alice", `PATCH /users/alice {"phone":""}`, 200)
		a.Sees(a.System.Model(&User{}).Where("id = ?", "alice"), "phone", "")
	})
}
