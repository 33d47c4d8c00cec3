package main

import (
	"testing"

	"gorm.io/gorm"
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
