package raw

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// senders are the ways to send a statement that takes one argument, and returns an id.
var senders = map[string]func(db *gorm.DB, sql string, arg int) (rows int64, err error){
	"Exec": func(db *gorm.DB, sql string, arg int) (int64, error) {
		res := db.Exec(sql, arg)
		return res.RowsAffected, res.Error
	},
	"named": func(db *gorm.DB, sql string, arg int) (int64, error) {
		res := db.Exec(strings.Replace(sql, "?", "@arg", 1), map[string]any{"arg": arg})
		return res.RowsAffected, res.Error
	},
	"Scan": func(db *gorm.DB, sql string, arg int) (int64, error) {
		var ids []int64
		err := db.Raw(sql, arg).Scan(&ids).Error
		return int64(len(ids)), err
	},
	"Find": func(db *gorm.DB, sql string, arg int) (int64, error) {
		var found []Card
		err := db.Raw(sql, arg).Find(&found).Error
		return int64(len(found)), err
	},
	"Row": func(db *gorm.DB, sql string, arg int) (int64, error) {
		var id int64
		err := db.Raw(sql, arg).Row().Scan(&id)
		return min(id, 1), err
	},
	"Create": func(db *gorm.DB, sql string, arg int) (int64, error) {
		res := db.Raw(sql, arg).Create(&Label{})
		return res.RowsAffected, res.Error
	},
	"generic Exec": func(db *gorm.DB, sql string, arg int) (int64, error) {
		return 1, gorm.G[Card](db).Exec(db.Statement.Context, sql, arg) // it does not count
	},
	"generic Raw": func(db *gorm.DB, sql string, arg int) (int64, error) {
		found, err := gorm.G[Card](db).Raw(sql, arg).Find(db.Statement.Context)
		return int64(len(found)), err
	},
}

func TestEveryWayToSendAWriteIsChecked(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		for name, send := range senders {
			for _, prepare := range []bool{false, true} {
				ann := as(w.DB.Session(&gorm.Session{PrepareStmt: prepare}), "ann")
				for _, sql := range []string{
					"INSERT INTO cards (text, board_id) VALUES ('new', ?) RETURNING id",
					"UPDATE cards SET text = 'old', board_id = ? WHERE text = 'new' RETURNING id",
					"DELETE FROM cards WHERE board_id = ? AND text <> 'mine' RETURNING id",
				} {
					w.Denied(func() error { _, err := send(ann, sql, 12); return err })
					if n, err := send(ann, sql, 11); n != 1 || err != nil {
						t.Fatalf("%s, prepared: %v: %s gives %d rows and %v", name, prepare, sql, n, err)
					}
				}
			}
		}
		w.Sees(w.System.Model(&Card{}), "text", "mine", "shown", "secret")
		w.Unchanged(policy.ErrNoSubject, func() error { return w.DB.Exec("INSERT INTO boards DEFAULT VALUES").Error })
		w.Unchanged(policy.ErrNoSubject, func() error { return w.DB.Exec("INSERT INTO labels (name) SELECT text FROM cards").Error })
	})
}

func TestADenialLeavesTheCallersTransactionUsable(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		w.Must(as(w.DB, "ann").Transaction(func(tx *gorm.DB) error {
			const insert = "INSERT INTO cards (text, board_id) VALUES (?, 11), (?, ?)"
			w.Must(tx.Exec(insert, "a", "b", 11).Error)
			if err := tx.Exec(insert, "c", "d", 12).Error; !errors.Is(err, policy.ErrForbidden) {
				t.Errorf("error = %v, want a denial", err)
			}
			return tx.Exec(insert, "e", "f", 11).Error
		}))
		w.Sees(w.System.Model(&Card{}).Where("id < 11 OR id > 13"), "text", "a", "b", "e", "f")
	})
}

func TestAFailureOfTheDatabaseKeepsNoUnjudgedRow(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		insert := map[string]string{"postgres": "INSERT", "sqlite": "INSERT OR FAIL"}[w.Database.Name]
		before := w.Dump()
		if err := as(w.DB, "ann").Exec(insert + " INTO cards (id, board_id) VALUES (21, 13), (11, 11)").Error; err == nil || w.Dump() != before {
			t.Errorf("error = %v, and the database is\n%s", err, w.Dump())
		}
	})
}

func TestPermittedNarrowsAWriteOrItsSubquery(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		ann, deletable := as(w.DB, "ann"), gormplugin.Permitted(policy.Delete)
		w.Must(ann.Exec("WITH c AS (?) INSERT INTO accounts (name) SELECT text FROM c UNION SELECT name FROM boards", ann.Model(&Card{}).Scopes(deletable)).Error)
		w.Sees(w.System.Model(&Account{}).Where("user_id IS NULL"), "name", "mine", "own", "open")
		w.Unchanged(policy.ErrInvalid, func() error {
			return ann.Scopes(deletable).Exec("INSERT INTO boards (name) SELECT text FROM cards").Error
		})
		w.Must(ann.Scopes(deletable).Exec("DELETE FROM cards").Error)
		w.Sees(w.System.Model(&Card{}), "text", "shown", "secret")
	})
}

func TestADryRunShowsTheFilterAndWritesNothing(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		w.Unchanged(nil, func() error {
			dry := as(w.DB, "ann").Session(&gorm.Session{DryRun: true})
			res := dry.Exec("WITH c AS (SELECT 11) DELETE FROM cards WHERE id IN (SELECT * FROM c)")
			if text := res.Statement.SQL.String(); !strings.Contains(text, "rowguard_grants_boards") {
				t.Errorf("no filter in %s", text)
			}
			return errors.Join(res.Error, dry.Exec("INSERT INTO boards (name) SELECT 'a' WHERE true ON CONFLICT (name) DO UPDATE SET name = 'b'").Error)
		})
	})
}

func TestConcurrentUpsertsLoseNoUpdate(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() {
				for id := 21; id < 26; id++ {
					const vote = "INSERT INTO cards (id, board_id, votes) SELECT ?, 11, 1 WHERE true ON CONFLICT (id) DO UPDATE SET votes = cards.votes + 1"
					if err := as(w.DB, "ann").Exec(vote, id).Error; err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		w.Sees(w.System.Model(&Card{}).Where("id > 20"), "votes", "4", "4", "4", "4", "4")
	})
}

type Team struct {
	ID      int64
	Members []Member
	// Joins is the team to which a hook adds the subject, if it is not the new one.
	Joins int64 `gorm:"-"`
}

type Member struct {
	ID     int64
	TeamID int64  `gorm:"index"`
	UserID string `gorm:"index"`
}

func (team *Team) AfterCreate(tx *gorm.DB) error {
	if team.Joins == 0 {
		team.Joins = team.ID
	}
	subject, err := policy.SubjectFrom(tx.Statement.Context)
	if err != nil {
		return err
	}
	return tx.Exec("INSERT INTO members (team_id, user_id) VALUES (?, ?)", team.Joins, subject.ID).Error
}

func TestARawWriteIsNotItsOwnAuthority(t *testing.T) {
	var db *gorm.DB
	asksGo := func(ctx context.Context, r policy.Request) (bool, error) {
		var n int64
		err := db.WithContext(policy.AsSystem(ctx)).Model(&Member{}).Where("team_id = ? AND user_id = ?", r.Row.(*Team).ID, r.Subject.ID).Count(&n).Error
		return r.Inserting || n > 0, err
	}
	for name, teams := range map[string]*policy.Entity{
		"Has":      policy.Protect(&Team{}).Rules(allow(policy.Create), allow(policy.FullControl).When(policy.Has("Members", policy.Eq("UserID", policy.CurrentUser)))),
		"Go check": policy.Protect(&Team{}).Custom(asksGo),
	} {
		o := fixture.Options{Models: []any{&Team{}, &Member{}}, Policy: []*policy.Entity{teams.Propagate("Members"), policy.Protect(&Member{})}}
		t.Run(name, func(t *testing.T) {
			testdb.Each(t, func(t *testing.T, d testdb.Database) {
				w := fixture.New(t, d, o)
				db = w.DB
				w.Must(w.As("bob").Create(&Team{ID: 1}).Error) // its hook may add the first member
				w.Denied(func() error { return w.As("ann").Create(&Team{ID: 2, Joins: 1}).Error })
				const join = "INSERT INTO members (team_id, user_id) SELECT 1, 'ann'"
				w.Denied(func() error { return w.As("ann").Exec(join).Error })
				w.Must(w.As("bob").Exec(join).Error)
				w.Sees(w.System.Model(&Member{}), "user_id", "ann", "bob")
			})
		})
	}
}

func TestACheckIsAskedAboutTheValuesThatAreStored(t *testing.T) {
	var db *gorm.DB
	unique := func(ctx context.Context, r policy.Request) (bool, error) {
		var n int64
		err := db.WithContext(ctx).Model(&Label{}).Where("name = ?", r.Row.(*Label).Name).Count(&n).Error
		return n == 0, err
	}
	o := fixture.Options{Models: []any{&Label{}}, Policy: []*policy.Entity{policy.Protect(&Label{}).Rules(allow(policy.FullControl)).Custom(unique)}}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, o)
		db = w.DB
		insert := func(value string) error { return w.As("ann").Exec("INSERT INTO labels (name) SELECT " + value).Error }
		w.Must(insert("'a'"))
		w.Denied(func() error { return insert("'a'") })
		w.Unchanged(policy.ErrUnsupportedSQL, func() error { return insert("CAST(random() AS text)") })
	})
}

func TestAnObservedWriteGoesAhead(t *testing.T) {
	o := options()
	o.Guard.Observe = true
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		seed(w)
		ann := as(w.DB, "ann")
		w.Must(ann.Exec("WITH c AS (SELECT 13 AS id, 'x' AS v) UPDATE cards SET text = v FROM c WHERE c.id = cards.id").Error)
		w.Must(ann.Exec("WITH c AS (SELECT 12) DELETE FROM cards WHERE id IN (SELECT * FROM c)").Error)
		w.Must(ann.Exec("INSERT INTO boards (name) SELECT 'closed' UNION SELECT 'new' WHERE true ON CONFLICT (name) DO UPDATE SET name = 'taken'").Error)
		w.Sees(w.System.Model(&Card{}), "text", "mine", "x")
		w.Sees(w.System.Model(&Board{}), "name", "own", "open", "taken", "new")
		if got := stored(t, w.DB, owners); got != "new/user:ann" {
			t.Errorf("owners: %s", got)
		}
	})
}
