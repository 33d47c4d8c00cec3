package meaning_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// A club's administrators are those whom its own table of fellows names.
type (
	Club struct {
		ID      int64
		Name    string
		Fellows []Fellow
		Events  []Event
		// Founder becomes an administrator through a hook.
		Founder string `gorm:"-"`
	}
	Fellow struct {
		ID         int64
		ClubID     int64 `gorm:"index"`
		Club       *Club
		Name, Role string
		// SponsorID is a fellow whose rights pass on, in the tests that declare so.
		SponsorID *int64
		Sponsored []Fellow `gorm:"foreignKey:SponsorID"`
	}
	Event struct {
		ID     int64
		ClubID int64 `gorm:"index"`
		Name   string
		// Joiner is made an administrator of the club by a hook, as the system.
		Joiner string `gorm:"-"`
	}
)

func (c *Club) AfterCreate(tx *gorm.DB) error {
	if c.Founder == "" {
		return nil
	}
	return tx.Create(&Fellow{ClubID: c.ID, Name: c.Founder, Role: "admin"}).Error
}

func (e *Event) BeforeCreate(tx *gorm.DB) error {
	if e.Joiner == "" {
		return nil
	}
	return tx.WithContext(policy.AsSystem(tx.Statement.Context)).Create(&Fellow{ClubID: e.ClubID, Name: e.Joiner, Role: "admin"}).Error
}

// byFellowship gives an entity a check that lets fellows of the club in column read, and administrators do anything.
type byFellowship func(e *policy.Entity, column string, db func() *gorm.DB) *policy.Entity

func inSQL(condition string) byFellowship {
	return func(e *policy.Entity, column string, _ func() *gorm.DB) *policy.Entity {
		return e.CustomSQL(func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
			return policy.SQLCheck{Widen: policy.SQL(strings.ReplaceAll(condition, "CLUB", "{row}."+column), r.Subject.ID, r.Permission == policy.Read)}, nil
		})
	}
}

func clubsOf(ctx context.Context, db *gorm.DB, user string, p policy.Permission) *gorm.DB {
	return db.WithContext(policy.AsSystem(ctx)).Model(&Fellow{}).Where("name = ? AND (role = 'admin' OR ?)", user, p == policy.Read)
}

func fellowships() map[string]byFellowship {
	const mine = " WHERE name = ? AND (role = 'admin' OR ?))"
	return map[string]byFellowship{
		"SQL":               inSQL("CLUB IN (SELECT club_id FROM fellows" + mine),
		"SQL on a view":     inSQL("CLUB IN (SELECT club_id FROM roll" + mine),
		"SQL on a copy":     inSQL("CLUB IN (SELECT club_id FROM copies" + mine),
		"SQL on a function": inSQL("is_fellow(CLUB, ?, ?)"),
		"SQL with a list": func(e *policy.Entity, column string, db func() *gorm.DB) *policy.Entity {
			return e.CustomSQL(func(ctx context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
				var clubs []int64
				err := clubsOf(ctx, db(), r.Subject.ID, r.Permission).Pluck("club_id", &clubs).Error
				return policy.SQLCheck{Widen: policy.SQL("{row}."+column+" IN ?", clubs)}, err
			})
		},
		"Go": func(e *policy.Entity, _ string, db func() *gorm.DB) *policy.Entity {
			return e.Custom(func(ctx context.Context, r policy.Request) (bool, error) {
				var club, n int64
				switch row := r.Row.(type) {
				case *Club:
					club = row.ID
				case *Fellow:
					club = row.ClubID
				}
				if err := clubsOf(ctx, db(), r.Subject.ID, r.Permission).Where("club_id = ?", club).Count(&n).Error; n > 0 || err != nil {
					return n > 0, err
				}
				return r.BuiltIn(ctx)
			})
		},
	}
}

// clubs sets up Alice's club 1, in which Bob is a guest, and Eve's club 2.
func clubs(t *testing.T, d testdb.Database, declare func(db func() *gorm.DB) []*policy.Entity, copies bool) *fixture.World {
	var w *fixture.World
	w = fixture.New(t, d, fixture.Options{Models: []any{&Club{}, &Fellow{}, &Event{}}, Policy: declare(func() *gorm.DB { return w.DB })})
	script := []string{"CREATE VIEW roll AS SELECT * FROM fellows"}
	const copying = "DELETE FROM copies; INSERT INTO copies SELECT club_id, name, role FROM fellows;"
	if copies {
		script = append(script, "CREATE TABLE copies (club_id bigint, name text, role text)")
	}
	switch {
	case copies && d.Name == "sqlite":
		for _, event := range []string{"INSERT", "UPDATE", "DELETE"} {
			script = append(script, "CREATE TRIGGER on_"+event+" AFTER "+event+" ON fellows BEGIN "+copying+" END")
		}
	case copies:
		script = append(script, "CREATE FUNCTION copy_all() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN "+copying+" RETURN NULL; END'",
			"CREATE TRIGGER copying AFTER INSERT OR UPDATE OR DELETE ON fellows EXECUTE FUNCTION copy_all()")
	case d.Name == "postgres":
		script = append(script, "CREATE FUNCTION is_fellow(bigint, text, boolean) RETURNS boolean LANGUAGE sql STABLE AS "+
			"$$SELECT EXISTS (SELECT 1 FROM fellows WHERE club_id = $1 AND name = $2 AND (role = 'admin' OR $3))$$")
	}
	for _, statement := range script {
		w.Must(w.System.Exec(statement).Error)
	}
	w.Must(w.System.Create([]Club{
		{Fellows: []Fellow{{Name: "alice", Role: "admin"}, {Name: "bob", Role: "guest"}}},
		{Fellows: []Fellow{{Name: "eve", Role: "admin"}}},
	}).Error)
	return w
}

// eachFellowship runs test with the check in each form, on the club and on the fellows themselves.
func eachFellowship(t *testing.T, test func(t *testing.T, w *fixture.World, onClub bool)) {
	anyoneFounds := policy.Allow(policy.Create).To(policy.Authenticated)
	for name, check := range fellowships() {
		for place, onClub := range map[string]bool{"the club": true, "the fellow": false} {
			t.Run(name+" of "+place, func(t *testing.T) {
				testdb.Each(t, func(t *testing.T, d testdb.Database) {
					if name == "SQL on a function" && d.Name == "sqlite" {
						return // it has none that can read a table
					}
					test(t, clubs(t, d, func(db func() *gorm.DB) []*policy.Entity {
						club, fellow := policy.Protect(&Club{}).Rules(anyoneFounds).Propagate("Events"), policy.Protect(&Fellow{})
						if onClub {
							club = check(club, "id", db).Propagate("Fellows")
						} else {
							club, fellow = club.Rules(policy.Allow(policy.Read).To(policy.Authenticated)), check(fellow, "club_id", db)
						}
						return []*policy.Entity{club, fellow, policy.Protect(&Event{})}
					}, name == "SQL on a copy"), onClub)
				})
			})
		}
	}
}

func TestNoWriteIsItsOwnAuthority(t *testing.T) {
	admin := func(name string) *Fellow { return &Fellow{ClubID: 1, Name: name, Role: "admin"} }
	takeovers := map[string]func(db *gorm.DB, name string) error{
		"an insert": func(db *gorm.DB, name string) error { return db.Create(admin(name)).Error },
		"a batch":   func(db *gorm.DB, name string) error { return db.Create([]*Fellow{admin("friend"), admin(name)}).Error },
		"a map": func(db *gorm.DB, name string) error {
			return db.Table("fellows").Create(map[string]any{"club_id": gorm.Expr("2 - 1"), "name": name, "role": "admin"}).Error
		},
		"a Save": func(db *gorm.DB, name string) error {
			return db.Save(&Fellow{ID: 90, ClubID: 1, Name: name, Role: "admin"}).Error
		},
		"an upsert": func(db *gorm.DB, name string) error {
			return db.Clauses(clause.OnConflict{UpdateAll: true}).Create(&Fellow{ID: 3, ClubID: 1, Name: name, Role: "admin"}).Error
		},
		"DO NOTHING": func(db *gorm.DB, name string) error {
			return db.Clauses(clause.OnConflict{DoNothing: true}).Create(admin(name)).Error
		},
		"a move": func(db *gorm.DB, name string) error {
			return db.Model(&Fellow{}).Where("name = ?", name).Updates(admin(name)).Error
		},
		"Append": func(db *gorm.DB, name string) error {
			return db.Model(&Club{ID: 1}).Association("Fellows").Append(admin(name))
		},
		"a belongs-to": func(db *gorm.DB, name string) error {
			return db.Create(&Fellow{Club: &Club{ID: 1}, Name: name, Role: "admin"}).Error
		},
		"a parent that exists": func(db *gorm.DB, name string) error {
			return db.Clauses(clause.OnConflict{DoNothing: true}).Create(&Club{ID: 1, Fellows: []Fellow{*admin(name)}}).Error
		},
		"a hook of a parent that exists": func(db *gorm.DB, name string) error {
			return db.Clauses(clause.OnConflict{DoNothing: true}).Create(&Club{ID: 1, Founder: name}).Error
		},
		"a transaction": func(db *gorm.DB, name string) (denied error) {
			return errors.Join(db.Transaction(func(tx *gorm.DB) error { denied = tx.Create(admin(name)).Error; return nil }), denied)
		},
	}
	eachFellowship(t, func(t *testing.T, w *fixture.World, _ bool) {
		before := w.Dump()
		for how, takeover := range takeovers {
			for _, name := range []string{"eve", "bob"} {
				if err := takeover(w.As(name), name); !errors.Is(err, policy.ErrForbidden) {
					t.Errorf("%s by %s gave %v", how, name, err)
				}
			}
		}
		if after := w.Dump(); after != before {
			t.Fatalf("the database changed\nbefore:\n%s\nafter:\n%s", before, after)
		}
		for _, how := range []string{"an insert", "a batch", "a map", "a Save", "DO NOTHING", "Append", "a belongs-to"} {
			w.Must(takeovers[how](w.As("alice"), how))
			w.Sees(w.System.Model(&Fellow{}).Where("club_id = 1 AND name = ?", how), "role", "admin")
		}
		w.Must(takeovers["a move"](w.As("alice"), "bob"))
		w.Sees(w.System.Model(&Fellow{}).Where("name = 'bob'"), "role", "admin")
	})
}

func TestARepeatedInsertIsStoredOnceAndWastesNoKey(t *testing.T) {
	eachFellowship(t, func(t *testing.T, w *fixture.World, _ bool) {
		added := []Fellow{{ClubID: 1, Name: "carol"}, {ClubID: 1, Name: `d"a,n'\`}}
		tx := w.As("alice").Create(&added)
		if w.Must(tx.Error); tx.RowsAffected != 2 || added[0].ID != 4 || added[1].ID != 5 {
			t.Errorf("%d rows were inserted, as %v", tx.RowsAffected, added)
		}
		w.Sees(w.System.Model(&Fellow{}).Where("id > 3"), "name", added[0].Name, added[1].Name)
	})
}

func TestAParentAndItsFirstMemberAreOneCall(t *testing.T) {
	eachFellowship(t, func(t *testing.T, w *fixture.World, onClub bool) {
		if !onClub {
			return
		}
		dan := w.As("dan")
		w.Must(dan.Create(&Club{Name: "association", Fellows: []Fellow{{Name: "friend"}, {Name: "dan", Role: "admin"}}, Events: []Event{{}}}).Error)
		w.Must(dan.Create(&Club{Name: "hook", Founder: "dan"}).Error)
		w.Must(dan.Create(&Fellow{Club: &Club{Name: "belongs-to"}, Name: "dan", Role: "admin"}).Error)
		w.Denied(func() error { return dan.Create(&Club{Fellows: []Fellow{{Name: "friend", Role: "admin"}}}).Error })

		// The order of the members does not matter, even if each is a statement of its own.
		singly := dan.Session(&gorm.Session{CreateBatchSize: 1})
		w.Must(singly.Create(&Club{Name: "singly", Fellows: []Fellow{{Name: "friend"}, {Name: "dan", Role: "admin"}}}).Error)
		w.Denied(func() error { return singly.Create(&Club{Fellows: []Fellow{{Name: "friend"}, {Name: "dan"}}}).Error })

		alone := Club{Name: "two calls"}
		w.Must(dan.Create(&alone).Error)
		w.Denied(func() error { return dan.Create(&Fellow{ClubID: alone.ID, Name: "dan", Role: "admin"}).Error })
		w.Sees(dan.Model(&Club{}), "name", "association", "hook", "belongs-to", "singly")
	})
}

func TestAHookCannotAuthoriseItsCall(t *testing.T) {
	eachFellowship(t, func(_ *testing.T, w *fixture.World, onClub bool) {
		if onClub {
			w.Denied(func() error { return w.As("bob").Create(&Event{ClubID: 1, Joiner: "bob"}).Error })
			w.Must(w.As("alice").Create(&Event{ClubID: 1, Joiner: "bob"}).Error)
		}
	})
}

func TestTheLastAdministratorCanDeleteAClubWithAllInIt(t *testing.T) {
	eachFellowship(t, func(_ *testing.T, w *fixture.World, onClub bool) {
		for i := 0; i < 4 && onClub; i++ { // GORM takes the associations in a random order
			club := Club{Founder: "dan"}
			w.Must(w.As("dan").Create(&club).Error)
			w.Must(w.As("dan").Create(&Event{ClubID: club.ID}).Error)
			w.Must(w.As("dan").Select(clause.Associations).Delete(&club).Error)
			w.Sees(w.System.Model(&Event{}), "name")
			w.Sees(w.System.Model(&Fellow{}), "name", "alice", "bob", "eve")
		}
	})
}

func TestRowsOfOneBatchCannotVouchForEachOther(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := clubs(t, d, func(db func() *gorm.DB) []*policy.Entity {
			return []*policy.Entity{fellowships()["SQL"](policy.Protect(&Club{}), "id", db).Propagate("Fellows"), policy.Protect(&Fellow{}).Propagate("Sponsored")}
		}, false)
		pair := []Fellow{{ID: 8, ClubID: 1, Name: "bob", Role: "admin", SponsorID: new(int64(9))}, {ID: 9, ClubID: 1, SponsorID: new(int64(8))}}
		w.Denied(func() error { return w.As("bob").Create(pair).Error })
		w.Must(w.As("alice").Create(pair).Error)
	})
}

// The check sees the table without the new row, so "nobody is here yet" can hold.
func TestARightThatTheWriteEndsStillCounts(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := clubs(t, d, func(func() *gorm.DB) []*policy.Entity {
			return []*policy.Entity{policy.Protect(&Fellow{}).CustomSQL(func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
				return policy.SQLCheck{Widen: policy.SQL("{row}.name = ? AND {row}.club_id <> '7' AND NOT EXISTS (SELECT 1 FROM fellows f WHERE f.club_id = {row}.club_id)", r.Subject.ID)}, nil
			})}
		}, false)
		w.Must(w.System.Create([]Club{{ID: 3}, {ID: 7}}).Error)
		w.Denied(func() error { return w.As("dan").Create(&Fellow{ClubID: 7, Name: "dan"}).Error })
		w.Must(w.As("dan").Create(&Fellow{ClubID: 3, Name: "dan"}).Error)
		w.Denied(func() error { return w.As("eve").Create(&Fellow{ClubID: 3, Name: "eve"}).Error })
	})
}

func TestAWriteThatStoresOtherValuesWhenRepeatedIsRefused(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := clubs(t, d, func(db func() *gorm.DB) []*policy.Entity {
			return []*policy.Entity{fellowships()["SQL"](policy.Protect(&Fellow{}), "club_id", db)}
		}, false)
		rename := func(to string) error { return w.As("alice").Model(&Fellow{ID: 2}).Update("name", gorm.Expr(to)).Error }
		w.Unchanged(policy.ErrUnsupportedSQL, func() error { return rename("CAST(random() AS text)") })
		w.Must(rename("name || '!'"))
		w.Sees(w.System.Model(&Fellow{}).Where("id = 2"), "name", "bob!")
	})
}

// Guild's members are the rows of a join table.
type (
	Guild struct {
		ID      int64
		Members []Artisan `gorm:"many2many:guild_members"`
	}
	Artisan struct{ ID string }
)

func TestAJoinRowIsNotItsOwnAuthority(t *testing.T) {
	o := fixture.Options{Models: []any{&Artisan{}, &Guild{}}, Policy: []*policy.Entity{
		policy.Protect(&Guild{}).Rules(policy.Allow(policy.Create, policy.Read).To(policy.Authenticated)).
			CustomSQL(func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
				return policy.SQLCheck{Widen: policy.SQL("{row}.id IN (SELECT guild_id FROM guild_members WHERE artisan_id = ?)", r.Subject.ID)}, nil
			}),
	}}
	fixture.EachWith(t, o, func(_ *testing.T, w *fixture.World) {
		join := func(caller string) error {
			return w.As(caller).Model(&Guild{ID: 1}).Association("Members").Append(&Artisan{ID: "eve"})
		}
		w.Must(w.As("alice").Create(&Guild{ID: 1, Members: []Artisan{{ID: "alice"}}}).Error)
		w.Denied(func() error { return join("eve") })
		w.Must(join("alice"))
		w.Sees(w.System.Table("guild_members"), "artisan_id", "alice", "eve")
	})
}

// Anyone may rename a club, and one that is called "open" takes anyone's events.
func TestAChangedColumnGivesNoRightWithinItsCall(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := clubs(t, d, func(func() *gorm.DB) []*policy.Entity {
			rules := func(field string) []policy.Rule {
				return []policy.Rule{policy.Allow(policy.Update).To(policy.Authenticated), policy.Allow(policy.FullControl).To(policy.Authenticated).When(policy.Eq(field, "open"))}
			}
			return []*policy.Entity{
				policy.Protect(&Club{}).Propagate("Events").Rules(rules("Name")...), policy.Protect(&Event{}),
				policy.Protect(&Fellow{}).Propagate("Sponsored").Rules(rules("Role")...),
			}
		}, false)
		eve := w.As("eve")
		withEvent := func() error { return eve.Updates(&Club{ID: 1, Name: "open", Events: []Event{{}}}).Error }
		w.Denied(withEvent)
		w.Must(eve.Updates(&Club{ID: 1, Name: "open"}).Error)
		w.Must(withEvent())

		inOneStatement := func() error {
			return eve.Save([]Fellow{{ID: 1, ClubID: 1, Role: "open"}, {ID: 9, ClubID: 1, SponsorID: new(int64(1))}}).Error
		}
		w.Denied(inOneStatement)
		w.Must(eve.Updates(&Fellow{ID: 1, Role: "open"}).Error)
		w.Must(inOneStatement())
	})
}
