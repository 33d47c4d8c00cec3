package columns

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func stored(t *testing.T, tx *gorm.DB) (all people) {
	t.Helper()
	must(t, asSystem(tx).Order("id").Find(&all).Error)
	return all
}

func same[T any](t *testing.T, name string, got, want T) {
	t.Helper()
	a, errA := json.Marshal(got)
	b, errB := json.Marshal(want)
	if must(t, errors.Join(errA, errB)); string(a) != string(b) {
		t.Errorf("%s: got\n%s\nwant\n%s", name, a, b)
	}
}

func eachOf(all people, save func(p *Person) *gorm.DB) (err error) {
	for i := range all {
		err = errors.Join(err, save(&all[i]).Error)
	}
	return err
}

func onID(set clause.Set) clause.OnConflict {
	return clause.OnConflict{Columns: []clause.Column{{Name: "id"}}, DoUpdates: set}
}

// saves are the ways to store people who were loaded, and have been given another name.
var saves = map[string]func(db *gorm.DB, all people) error{
	"Save": func(db *gorm.DB, all people) error {
		return eachOf(all, func(p *Person) *gorm.DB { return db.Save(p) })
	},
	"Save of a slice": func(db *gorm.DB, all people) error { return db.Save(&all).Error },
	"Updates": func(db *gorm.DB, all people) error {
		return eachOf(all, func(p *Person) *gorm.DB { return db.Updates(p) })
	},
	"Updates of all fields": func(db *gorm.DB, all people) error {
		return eachOf(all, func(p *Person) *gorm.DB { return db.Select("*").Updates(p) })
	},
	"Updates with a map of fields": func(db *gorm.DB, all people) error {
		return eachOf(all, func(p *Person) *gorm.DB {
			return db.Model(p).Updates(map[string]any{
				"Name": p.Name, "Salary": p.Salary, "pin": p.Pin, "born": p.Born, "flagged": p.Flagged, "nick": p.Nick, "photo": p.Photo,
				"badge": p.Badge, "device": p.Device, "grade": p.Grade,
			})
		})
	},
	"Updates with a loaded map": func(db *gorm.DB, all people) error {
		return eachOf(all, func(p *Person) *gorm.DB {
			row := map[string]any{}
			db.Table("people").Take(&row, "id = ?", p.ID)
			row["name"] = p.Name
			return db.Table("people").Where("id = ?", p.ID).Updates(row)
		})
	},
	"each field to itself": func(db *gorm.DB, _ people) error {
		set := map[string]any{"name": "new"}
		for _, field := range hiddenFields {
			set[field] = gorm.Expr(strings.ToLower(field))
		}
		return db.Model(&Person{}).Where("level > 0").Updates(set).Error
	},
	"an expression that gives zero": func(db *gorm.DB, _ people) error {
		return db.Model(&Person{}).Where("level > 0").Updates(map[string]any{"name": "new", "salary": gorm.Expr("coalesce(salary, ?)", 0)}).Error
	},
	"UpdateAll": func(db *gorm.DB, all people) error {
		return db.Clauses(clause.OnConflict{UpdateAll: true}).CreateInBatches(all, 2).Error
	},
	"AssignmentColumns": func(db *gorm.DB, all people) error {
		return db.Clauses(onID(clause.AssignmentColumns([]string{"name", "salary", "born", "prefs", "device", "grade", "token"}))).Create(&all).Error
	},
	"FullSaveAssociations": func(db *gorm.DB, all people) error {
		teams := []Team{{ID: 1, Name: "own", LeadID: "ann", People: all[:1]}, {ID: 2, Name: "other", LeadID: "bob", People: all[1:]}}
		return db.Session(&gorm.Session{FullSaveAssociations: true}).Save(&teams).Error
	},
	"Save of the parent": func(db *gorm.DB, all people) error {
		return errors.Join(db.Save(&Team{ID: 2, Name: "other", LeadID: "bob", People: all[1:]}).Error,
			db.Model(&Person{}).Where("level > 0").Update("name", "new").Error)
	},
}

func TestSavingKeepsHiddenValues(t *testing.T) {
	eachHiding(t, func(t *testing.T, w *fixture.World, h hiding) {
		want := stored(t, w.System)
		for i := range want {
			want[i].Name = "new"
		}
		load := func(tx *gorm.DB) (all people) {
			must(t, tx.Order("id").Find(&all).Error)
			for i := range all {
				all[i].Name = "new"
			}
			return all
		}
		for name, save := range saves {
			undone(t, w.As("ann"), func(tx *gorm.DB) {
				if err := save(tx, load(tx)); err != nil {
					t.Errorf("%s: %v", name, err)
					return
				}
				same(t, name, stored(t, tx), want)
			})
		}
		undone(t, w.As("ann"), func(tx *gorm.DB) {
			all := append(load(tx), person(4, 4))
			all[2].Salary, all[2].Grade = 7, 8
			must(t, tx.Save(&all).Error)
			got := stored(t, tx)
			mixed := append(want[:3:3], person(4, 4))
			mixed[2].Salary, mixed[2].Grade, mixed[3].UpdatedAt, mixed[3].Born = 7, 8, got[3].UpdatedAt, got[3].Born
			same(t, "a mixed batch", got, mixed)
		})
		undone(t, w.As("hanna", "hr"), func(tx *gorm.DB) {
			must(t, tx.Model(&Person{ID: 2}).Update("salary", 0).Error)
			same(t, "zero from one who sees the field", stored(t, tx)[1].Salary, 0)
		})
		undone(t, w.As("ann"), func(tx *gorm.DB) {
			must(t, tx.Model(&Person{}).Where("level > 0").Update("salary", 0).Error)
			all := stored(t, tx)
			same(t, "zero to visible and hidden fields", []bool{all[0].Salary == 0, all[1].Salary == 0}, []bool{!h.all, false})
		})
		undone(t, w.As("ann"), func(tx *gorm.DB) {
			added := person(4, 4)
			added.Token, added.UserID, added.TeamID = "", "ann", new(int64(1))
			others := person(5, 5)
			others.Token = ""
			must(t, errors.Join(tx.Create(&added).Error, tx.Create(&others).Error))
			same(t, "a default that is stored", stored(t, tx)[4].Token, "fresh")
			// A Go check is asked before the row exists, so what depends on one stays hidden.
			same(t, "a default that is returned", []bool{added.Token == "fresh", others.Token == "fresh"}, []bool{!h.all && h.custom == nil, false})
		})
	})
}

// Account has hidden fields whose zero values the database does not take.
type Account struct {
	ID    int64
	Name  string
	Hash  []byte `gorm:"not null"`
	Score int64  `gorm:"check:score > 0"`
	Email string `gorm:"unique"`
}

// Letter saves its account along with itself.
type Letter struct {
	ID, AccountID int64
	Account       *Account
}

func TestHiddenFieldsThatCannotChange(t *testing.T) {
	o := fixture.Options{Models: []any{&Account{}, &Letter{}}, Policy: []*policy.Entity{policy.Protect(&Account{}).Rules(
		policy.Allow(policy.FullControl).To(policy.Authenticated),
		policy.Deny(policy.Read, policy.Update).Columns("Hash", "Score", "Email").Except(policy.Role("hr")),
	)}}
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		ann := w.As("ann")
		w.Must(w.System.Create([]Account{{1, "one", []byte("h1"), 5, "a"}, {2, "two", []byte("h2"), 6, "b"}}).Error)
		var all []Account
		w.Must(ann.Order("id").Find(&all).Error)
		w.Unchanged(nil, func() error { return errors.Join(ann.Save(&all[0]).Error, ann.Save(&all).Error) })
		w.Must(ann.Create(&Letter{ID: 1, Account: &all[0]}).Error)

		// A right guess is denied as a wrong one is.
		for name, set := range map[string]func(db *gorm.DB, score int64) *gorm.DB{
			"Update": func(db *gorm.DB, score int64) *gorm.DB { return db.Model(&Account{ID: 1}).Update("score", score) },
			"bulk": func(db *gorm.DB, score int64) *gorm.DB {
				return db.Model(&Account{}).Where("name = 'one'").Update("score", score)
			},
			"expression": func(db *gorm.DB, score int64) *gorm.DB {
				return db.Model(&Account{ID: 1}).Update("score", gorm.Expr("0 + ?", score))
			},
			"Save": func(db *gorm.DB, score int64) *gorm.DB { return db.Save(&Account{ID: 1, Name: "one", Score: score}) },
			"upsert": func(db *gorm.DB, score int64) *gorm.DB {
				return db.Clauses(onID(clause.AssignmentColumns([]string{"score"}))).Create([]Account{{1, "one", []byte("x"), score, "x"}, {2, "two", []byte("y"), 0, "y"}})
			},
		} {
			for _, guess := range []int64{5, 9} {
				deniedFor(w, "Score", func() *gorm.DB { return set(ann, guess) })
			}
			if name != "Save" && name != "upsert" {
				undone(t, w.As("hanna", "hr"), func(tx *gorm.DB) { must(t, set(tx, 9).Error) })
			}
		}

		// The stored value that stands in for a rejected zero is out of the statement's reach.
		for _, value := range []string{"excluded.score", "excluded.score + 0", "(SELECT excluded.score)"} {
			before := w.Dump()
			if err := ann.Clauses(onID(assigning("name", value))).Create(&Account{ID: 1}).Error; err == nil || w.Dump() != before {
				t.Errorf("name = %s: error = %v, want the constraint's and no change", value, err)
			}
		}
		if err := ann.Save([]Account{{ID: 3, Score: 1}}).Error; err == nil {
			t.Error("a new row without its hash was stored")
		}
		byEmail := clause.OnConflict{Columns: []clause.Column{{Name: "email"}}, DoUpdates: clause.AssignmentColumns([]string{"name"})}
		guess := func(db *gorm.DB) error {
			return db.Clauses(byEmail).Create(&Account{7, "found", []byte("x"), 1, "a"}).Error
		}
		w.Unchanged(policy.ErrUnsupportedSQL, func() error { return guess(ann) })
		w.Must(guess(w.As("hanna", "hr")))
		w.Sees(ann.Model(&Account{}), "name", "found", "two")
	})
}
