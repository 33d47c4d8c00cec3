package meaning_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type Page struct {
	ID       int
	State    string
	ParentID *int
	Subpages []Page `gorm:"foreignKey:ParentID"`
	Images   []Image
}

type Image struct {
	ID     int
	PageID int
}

func pages(custom func(*policy.Entity) *policy.Entity) fixture.Options {
	return fixture.Options{Models: []any{&Page{}, &Image{}}, Policy: []*policy.Entity{
		custom(policy.Protect(&Page{}).InstanceLevel().Rules(anyoneCreates()).Propagate("Subpages").Propagate("Images")),
		policy.Protect(&Image{}).Actions(fixture.Approve),
	}}
}

func goCheck(check policy.CheckFunc) fixture.Options {
	return pages(func(e *policy.Entity) *policy.Entity { return e.Custom(check) })
}

// inBothForms runs test with a check by which anyone reads public pages, nobody
// reads or inserts sealed ones, and nobody updates locked ones.
func inBothForms(t *testing.T, test func(t *testing.T, w *fixture.World)) {
	t.Run("go", func(t *testing.T) {
		fixture.EachWith(t, goCheck(func(ctx context.Context, r policy.Request) (bool, error) {
			switch state := r.Row.(*Page).State; {
			case state == "public" && r.Permission == policy.Read:
				return true, nil
			case state == "sealed" && (r.Permission == policy.Read || r.Inserting), state == "locked" && r.Permission == policy.Update:
				return false, nil
			}
			return r.BuiltIn(ctx)
		}), test)
	})
	t.Run("sql", func(t *testing.T) {
		fixture.EachWith(t, pages(func(e *policy.Entity) *policy.Entity {
			return e.CustomSQL(func(_ context.Context, r policy.SQLRequest) (check policy.SQLCheck, _ error) {
				if r.Permission == policy.Read {
					check.Widen = policy.SQL("{row}.state IN ? OR {row}.state = '?'", []string{"public"})
				}
				if r.Permission == policy.Read || r.Inserting {
					check.Narrow = policy.SQL("{row}.state <> ?", "sealed")
				} else if r.Permission == policy.Update {
					check.Narrow = policy.SQL("{row}.state NOT IN (?)", []string{"locked"})
				}
				return check, nil
			})
		}), test)
	})
}

func TestACustomCheckIsExactInListsCountsAndPages(t *testing.T) {
	inBothForms(t, func(t *testing.T, w *fixture.World) {
		for id := 1; id <= 12; id++ {
			page := Page{ID: id, State: []string{"public", "sealed", "plain"}[id%3]}
			w.Must(w.System.Create(&page).Error)
			if id <= 6 {
				w.Must(acl.AddPermission(w.System, &page, policy.User("bob"), policy.Owner))
			}
		}
		bob := w.As("bob")
		seesInEveryShape(w, bob.Model(&Page{}), "id", "2", "3", "5", "6", "9", "12")
		seesInEveryShape(w, bob.Model(&Page{}).Order("id DESC").Limit(2).Offset(1), "id", "9", "6")
		w.Sees(bob.Raw("SELECT sum(id) FROM pages"), "sum", "37")
		w.Sees(bob.Table("pages a").Joins("JOIN pages b ON b.id = a.id + 1"), "a.id", "2", "5")
		var count int64
		if w.Must(bob.Model(&Page{}).Where("id > ?", 4).Count(&count).Error); count != 4 {
			t.Fatalf("count = %d, want 4", count)
		}
	})
}

func TestChildrenGetTheParentsDecisionAfterItsCustomCheck(t *testing.T) {
	inBothForms(t, func(t *testing.T, w *fixture.World) {
		under := func(id int, state string, subpages ...Page) Page {
			return Page{ID: id, State: state, Subpages: subpages, Images: []Image{{ID: id}}}
		}
		tree := under(1, "plain", under(2, "sealed", under(3, "plain"), under(4, "public", under(5, "plain"))), under(6, "locked", under(7, "plain")))
		w.Must(w.System.Create(&tree).Error)
		w.Must(acl.AddPermission(w.System, &tree, policy.User("bob"), policy.Update))
		seesInEveryShape(w, w.As("bob").Model(&Image{}), "id", "1", "4", "5", "6", "7")
		seesInEveryShape(w, w.As("bob").Model(&Image{}).Clauses(gormplugin.PermittedClause(policy.Update)), "id", "1")
		seesInEveryShape(w, w.As("eve").Model(&Page{}), "id", "4", "5")
		holds(w, "bob", &Page{ID: 2})
		holds(w, "bob", &Page{ID: 7}, policy.Read)

		w.Must(acl.AddPermission(w.System, []Page{{ID: 2}, {ID: 7}}, policy.User("eve"), policy.Owner))
		seesInEveryShape(w, w.As("eve").Model(&Image{}).Clauses(gormplugin.PermittedClause(fixture.Approve)), "id", "7")
	})
}

func TestACustomCheckDecidesWritesToo(t *testing.T) {
	inBothForms(t, func(t *testing.T, w *fixture.World) {
		alice := w.As("alice")
		w.Denied(func() error { return alice.Create([]Page{{State: "plain"}, {State: "sealed"}}).Error })
		w.Must(alice.Create([]Page{{ID: 101, State: "plain"}, {ID: 102, State: "locked"}}).Error)
		w.Denied(func() error { return alice.Model(&Page{ID: 102}).Update("state", "plain").Error })
		w.Denied(func() error { return alice.Model(&Page{ID: 101}).Update("state", "locked").Error })
		w.Must(alice.Model(&Page{ID: 101}).Update("state", "public").Error)
		w.Denied(func() error { return w.As("bob").Delete(&Page{ID: 101}).Error })
		w.Must(alice.Delete(&Page{ID: 102}).Error)
		w.Sees(w.System.Model(&Page{}), "state", "public")
	})
}

type Bookmark struct {
	ID     int
	PageID int
	Page   *Page
}

func TestALinkCannotRestoreWhatAParentsCheckWithholdsFromAnOwner(t *testing.T) {
	options := goCheck(func(ctx context.Context, r policy.Request) (bool, error) {
		builtIn, err := r.BuiltIn(ctx)
		return builtIn && (r.Row.(*Page).State != "locked" || r.Permission != policy.Update), err
	})
	options.Models = append(options.Models, &Bookmark{})
	options.Policy = append(options.Policy, policy.Protect(&Bookmark{}).InstanceLevel().Rules(anyoneCreates()).Propagate("Page"))
	fixture.EachWith(t, options, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Page{ID: 1, State: "locked", Subpages: []Page{{ID: 2}}}).Error)
		w.Must(acl.AddPermission(w.System, &Page{ID: 1}, policy.User("bob"), policy.Owner))
		w.Denied(func() error { return w.As("bob").Create(&Bookmark{PageID: 2}).Error })
		w.Must(w.As("bob").Create(&Bookmark{PageID: 1}).Error) // its own check keeps it locked
		w.Sees(w.As("bob").Model(&Page{}).Scopes(gormplugin.Permitted(policy.Update)), "id")
	})
}

func TestAFailingCustomCheckDeniesWithoutTellingOfTheRow(t *testing.T) {
	cause := errors.New("cannot judge the secret")
	fixture.EachWith(t, goCheck(func(_ context.Context, r policy.Request) (bool, error) {
		switch r.Subject.ID {
		case "fails":
			return true, cause
		case "panics":
			panic(r.Row)
		case "loses the database":
			return true, context.DeadlineExceeded
		}
		return true, nil
	}), func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Page{ID: 1, State: "secret"}).Error)
		for _, user := range []string{"fails", "panics"} {
			var got []Page
			err := w.As(user).Find(&got).Error
			if !errors.Is(err, policy.ErrForbidden) || errors.Is(err, cause) != (user == "fails") || len(got) > 0 || strings.Contains(err.Error(), "secret") {
				t.Fatalf("%s: got %v, %v", user, got, err)
			}
			w.Denied(func() error { return w.As(user).Delete(&Page{ID: 1}).Error })
		}
		if err := w.As("loses the database").Find(&[]Page{}).Error; !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, policy.ErrForbidden) {
			t.Fatalf("a failure came back as %v", err)
		}
		w.Sees(w.As("other").Model(&Page{}), "state", "secret")
	})
}

func TestAGoChecksQueriesRunInTheCallersTransactionWithoutRecursing(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var w *fixture.World
		w = fixture.New(t, d, goCheck(func(ctx context.Context, r policy.Request) (bool, error) {
			var keys int64
			if err := w.DB.WithContext(ctx).Model(&Page{}).Where("state = 'key'").Count(&keys).Error; err != nil || keys > 0 {
				return true, err
			}
			if r.Inserting {
				return r.BuiltIn(ctx)
			}
			return w.Guard.Can(ctx, r.Permission, r.Row)
		}))
		pool, err := w.DB.DB()
		w.Must(err)
		pool.SetMaxOpenConns(1)
		w.Must(w.System.Create(&Page{ID: 1}).Error)
		w.Sees(w.As("bob").Model(&Page{}), "id")
		w.Must(w.As("bob").Transaction(func(tx *gorm.DB) error {
			w.Must(tx.Create(&Page{ID: 2, State: "key"}).Error)
			w.Sees(tx.Model(&Page{}), "id", "1", "2")
			return nil
		}))
		w.Sees(w.As("eve").Model(&Page{}), "id")
	})
}

func TestPastItsCandidatesAGoCheckFailsAndPointsToTheSQLForm(t *testing.T) {
	options := goCheck(func(context.Context, policy.Request) (bool, error) { return true, nil })
	options.Guard.MaxCandidates = 3
	fixture.EachWith(t, options, func(t *testing.T, w *fixture.World) {
		for id := 1; id <= 4; id++ {
			w.Must(w.System.Create(&Page{ID: id, Images: []Image{{ID: id}}}).Error)
		}
		err := w.As("bob").Limit(1).Find(&[]Page{}).Error
		if !errors.Is(err, policy.ErrUnsupportedSQL) || !strings.Contains(err.Error(), "CustomSQL") {
			t.Fatalf("error = %v", err)
		}
		w.Sees(w.As("bob").Model(&Page{}).Where("id <= 3"), "id", "1", "2", "3")
		w.Sees(w.As("bob").Model(&Image{}).Where("id > 1"), "id", "2", "3", "4")
	})
}

func TestAMalformedSQLCheckIsAMistakeAndNoAllow(t *testing.T) {
	conditions := map[string]policy.Predicate{
		"escapes its brackets": policy.SQL("1=0) OR (1=1"),
		"lacks an argument":    policy.SQL("{row}.id = ?"),
		"has one too many":     policy.SQL("{row}.id = ?", 1, 2),
		"fine":                 policy.SQL("{row}.id = ?", 1),
	}
	fixture.EachWith(t, pages(func(e *policy.Entity) *policy.Entity {
		return e.CustomSQL(func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
			return policy.SQLCheck{Widen: conditions[r.Subject.ID]}, nil
		})
	}), func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create(&Page{ID: 1}).Error)
		for user := range conditions {
			if user != "fine" {
				w.Unchanged(policy.ErrInvalid, func() error { return w.As(user).Delete(&Page{ID: 1}).Error })
			}
		}
		w.Sees(w.As("fine").Model(&Page{}), "id", "1")
	})
}
