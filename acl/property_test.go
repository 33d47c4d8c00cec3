package acl_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

// A shelf gives to boxes. Boxes give to each other in a tree and in a graph, and to items.
type (
	shelf struct {
		ID        int64
		Mark      int
		Keeper    string
		DeletedAt gorm.DeletedAt
		Boxes     []box
	}
	box struct {
		ID                int64
		Mark              int
		Keeper            string
		DeletedAt         gorm.DeletedAt
		ShelfID, ParentID *int64
		Parent            *box
		Linked            []box  `gorm:"many2many:box_links"`
		Items             []item `gorm:"many2many:box_items"`
	}
	item struct {
		ID     int64
		Mark   int
		Keeper string
	}
)

const seal policy.Permission = "seal"

var (
	users      = []string{"alice", "bob", "carol"}
	principals = []policy.Principal{alice, bob, carol, eng, staff, policy.Role("clerk"), policy.Authenticated, policy.Everyone}
	ordinary   = []policy.Permission{policy.Create, policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner}
)

// Both custom forms open mark 0 for reading, hide mark 1, and freeze mark 2.
func markInGo(ctx context.Context, r policy.Request) (bool, error) {
	switch mark := r.Row.(*box).Mark; {
	case r.Permission == policy.Read && mark <= 1:
		return mark == 0, nil
	case r.Permission == policy.Update && mark == 2:
		return false, nil
	}
	return r.BuiltIn(ctx)
}

func markInSQL(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
	return map[policy.Permission]policy.SQLCheck{
		policy.Read:   {Widen: policy.SQL("{row}.mark = 0"), Narrow: policy.SQL("{row}.mark <> ?", 1)},
		policy.Update: {Narrow: policy.SQL("{row}.mark <> 2")},
	}[r.Permission], nil
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func randomPolicy(r *rand.Rand, form string) []*policy.Entity {
	capped := func() []policy.Permission {
		return pick(r, nil, nil, []policy.Permission{policy.Read}, []policy.Permission{policy.Update, policy.Create}, []policy.Permission{policy.FullControl})
	}
	boxes := policy.Protect(&box{}).InstanceLevel().InheritFrom("Parent", capped()...).Propagate("Linked", capped()...).Propagate("Items", capped()...)
	switch form {
	case "go":
		boxes.Custom(markInGo)
	case "sql":
		boxes.CustomSQL(markInSQL)
	}
	return []*policy.Entity{
		policy.Protect(&shelf{}).InstanceLevel().Propagate("Boxes", capped()...).
			Rules(policy.Allow(pick(r, ordinary...)).To(pick(r, principals...)).When(policy.Eq("Keeper", policy.CurrentUser))),
		boxes,
		policy.Protect(&item{}).InstanceLevel().Actions(seal).Rules(policy.Allow(seal).To(eng).When(policy.Gt("Mark", 3))),
	}
}

type sample struct {
	row         any
	ref         acl.Ref
	permissions []policy.Permission
}

func populate(w world, r *rand.Rand) (samples []sample) {
	const boxes = 5
	some := func(n int64) *int64 { return pick(r, nil, new(1+r.Int64N(n))) }
	deleted := func() gorm.DeletedAt { return gorm.DeletedAt{Time: start, Valid: r.IntN(6) == 0} }
	add := func(entity string, id int64, row any, actions ...policy.Permission) {
		s := sample{row, acl.Ref{Entity: entity, Key: []string{strconv.FormatInt(id, 10)}}, slices.Concat(ordinary, actions)}
		w.Must(w.System.Create(row).Error)
		for range r.IntN(3) {
			w.Must(acl.AddPermission(w.System, row, pick(r, principals[:7]...), pick(r, append(s.permissions, policy.Owner)...),
				pick(r, nil, nil, acl.Until(start.Add(time.Minute)), acl.Until(start.Add(24*time.Hour)))))
		}
		samples = append(samples, s)
	}
	for id := int64(1); id <= boxes; id++ {
		add("boxes", id, &box{ID: id, Mark: r.IntN(7), Keeper: pick(r, users...), DeletedAt: deleted(), ShelfID: some(2), ParentID: some(boxes)})
		w.Must(w.System.Exec("INSERT INTO box_links (box_id, linked_id) VALUES (?, ?)", id, 1+r.IntN(boxes)).Error)
		w.Must(w.System.Exec("INSERT INTO box_items (box_id, item_id) VALUES (?, ?)", id, 1+r.IntN(3)).Error)
	}
	for id := int64(1); id <= 2; id++ {
		add("shelves", id, &shelf{ID: id, Mark: r.IntN(7), Keeper: pick(r, users...), DeletedAt: deleted()})
		add("items", id, &item{ID: id, Mark: r.IntN(7)}, seal)
	}
	for i := range 3 {
		w.Must(acl.AddMember(w.System, pick(r, principals[3:6]...), pick(r, principals[:5]...)))
		must(acl.AddRule(w.System, pick(r, samples...).row, policy.Allow(pick(r, ordinary...)).To(pick(r, principals...)).Named(fmt.Sprint(i)).
			When(policy.Eq("Mark", r.IntN(7)), pick(r, policy.NotNull("Keeper"), policy.Eq("Keeper", policy.CurrentUser)))))
	}
	w.wait(time.Hour)
	return samples
}

var seeds = flag.Uint64("seeds", 3, "how many random worlds the property test draws")

func TestExplanationsHoldersAndRightsEqualTheDecision(t *testing.T) {
	for seed := range *seeds {
		form := []string{"none", "go", "sql"}[seed%3]
		t.Run(fmt.Sprint(form, seed), func(t *testing.T) {
			t.Parallel()
			o := fixture.Options{Models: []any{&shelf{}, &box{}, &item{}}, Policy: randomPolicy(rand.New(rand.NewPCG(seed, 1)), form)}
			eachWith(t, o, func(t *testing.T, w world) {
				r := rand.New(rand.NewPCG(seed, 2))
				samples := populate(w, r)
				decided := map[string]map[string]policy.Permissions{}
				for _, user := range append(users, "") {
					decided[user] = map[string]policy.Permissions{}
					for _, s := range samples {
						decided[user][s.ref.String()] = slices.DeleteFunc(slices.Clone(s.permissions), func(p policy.Permission) bool { return !w.can(user, p, s.row) })
					}
				}
				for _, s := range samples {
					checkHolders(t, w, s, decided)
					for _, user := range append(users, "") {
						for _, p := range []policy.Permission{policy.Read, pick(r, s.permissions...)} {
							checkExplanation(t, w, s, user, p, decided)
						}
					}
				}
				checkRights(t, w, samples, decided)
			})
		})
	}
}

// decisions are Can's answers, by user and row.
type decisions = map[string]map[string]policy.Permissions

func checkExplanation(t *testing.T, w world, s sample, user string, p policy.Permission, decided decisions) {
	t.Helper()
	asker, readable := w.admin, func(string) bool { return true }
	if i := slices.IndexFunc(users, func(u string) bool { return decided[u][s.ref.String()].Has(policy.Owner) }); i >= 0 && user != "bob" {
		asker, readable = w.As(users[i]), func(row string) bool { return decided[users[i]][row].Has(policy.Read) }
	}
	why := must(acl.Explain(asker, policy.Subject{ID: user}, p, s.row))
	holds := func(e acl.Explanation) bool { return e.Holds }
	fails := func(e acl.Explanation) bool { return !e.Holds }
	equal(t, why.Holds, decided[user][s.ref.String()].Has(p))
	for _, e := range steps(why) {
		follows := slices.ContainsFunc(e.Steps, holds)
		switch n := len(e.Steps); {
		case e.Kind == acl.KindRow && e.Permission == policy.FullControl, e.Kind == acl.KindRule && e.Via != nil:
			follows = !slices.ContainsFunc(e.Steps, fails)
		case n == 0:
			follows = e.Holds
		case e.Steps[n-1].Kind == acl.KindCustom:
			follows = e.Steps[n-1].Holds
		}
		if e.Holds != follows {
			t.Fatalf("%q does not follow from its steps:\n%s", e.Text, why)
		}
		if e.Row != nil && !readable(e.Row.String()) {
			t.Fatalf("%s is hidden from the asker:\n%s", e.Row, why)
		}
		if e.Row != nil && (e.Permission != seal || e.Row.Entity == "items") && e.Holds != decided[user][e.Row.String()].Has(e.Permission) {
			t.Fatalf("%q differs from Can:\n%s", e.Text, why)
		}
	}
}

// checkHolders requires that a user's permissions are exactly what the certain
// sources of their principals give, and that each holder's are Can's.
func checkHolders(t *testing.T, w world, s sample, decided decisions) {
	t.Helper()
	holders := all(func(after string) (acl.Page[acl.Holder], error) {
		return acl.Holders(w.admin, s.row, acl.HolderQuery{After: after, Limit: 5})
	})
	for user, rows := range decided {
		var sourced policy.Permissions
		for _, h := range holders {
			if h.Principal == policy.User(user) || user == "" && h.Principal == policy.Everyone {
				equal(t, h.Permissions, rows[s.ref.String()])
			}
			for _, source := range h.Sources {
				if !source.Conditional && must(w.Guard.Is(fixture.Context(user), h.Principal)) {
					sourced = append(sourced, source.Permissions...)
				}
			}
		}
		for _, p := range s.permissions {
			if p != policy.FullControl && sourced.Has(p) != rows[s.ref.String()].Has(p) {
				t.Fatalf("%q has %v on %s, and the sources give %v: %+v", user, rows[s.ref.String()], s.ref, sourced, holders)
			}
		}
	}
}

func checkRights(t *testing.T, w world, samples []sample, decided decisions) {
	t.Helper()
	for _, entity := range []string{"shelves", "boxes", "items"} {
		for _, user := range users {
			for asker, only := range map[*gorm.DB]policy.Permission{w.admin: "", w.System: policy.Update, w.alice: ""} {
				var got, want []string
				for _, s := range samples {
					held := decided[user][s.ref.String()]
					if s.ref.Entity == entity && len(held) > 0 && (only == "" || held.Has(only)) && (asker != w.alice || decided["alice"][s.ref.String()].Has(policy.Owner)) {
						want = append(want, fmt.Sprint(s.ref, held))
					}
				}
				for _, r := range all(func(after string) (acl.Page[acl.RowRights], error) {
					return acl.Rights(asker, entity, policy.User(user), acl.RightsQuery{Permission: only, After: after, Limit: 3})
				}) {
					got = append(got, fmt.Sprint(r.Row, r.Permissions))
				}
				equal(t, got, want)
			}
		}
	}
}

func TestCustomChecksQueryAsTheSubjectAskedAbout(t *testing.T) {
	var db *gorm.DB
	seesAShelf := func(ctx context.Context, _ policy.Request) (bool, error) {
		var n int64
		err := db.WithContext(ctx).Model(&shelf{}).Count(&n).Error
		return n > 0, err
	}
	o := fixture.Options{
		Guard:  gormplugin.Config{MaxCandidates: 20},
		Models: []any{&shelf{}, &item{}},
		Policy: []*policy.Entity{policy.Protect(&shelf{}).InstanceLevel(), policy.Protect(&item{}).Custom(seesAShelf)},
	}
	eachWith(t, o, func(t *testing.T, w world) {
		db = w.DB
		w.Must(w.System.Create(&shelf{ID: 1}).Error)
		w.Must(w.System.Create(make([]item, 30)).Error)
		w.Must(acl.AddPermission(w.System, &shelf{ID: 1}, eng, policy.Read))
		equal(t, must(acl.Explain(w.System, policy.Subject{ID: "bob"}, policy.Read, &item{ID: 1})).Holds, false)
		equal(t, must(acl.Explain(w.System, policy.Subject{ID: "bob", Groups: []string{"eng"}}, policy.Read, &item{ID: 1})).Holds, true)
		equal(t, len(must(acl.Rights(w.System, &item{}, bob, acl.RightsQuery{})).Items), 0)
		equal(t, len(must(acl.Rights(w.System, &item{}, eng, acl.RightsQuery{})).Items), 30) // more than one check may run over
	})
}

func TestGrantBehindACheckOnAttributesIsListedAsConditional(t *testing.T) {
	sameMark := func(_ context.Context, r policy.SQLRequest) (policy.SQLCheck, error) {
		return policy.SQLCheck{Narrow: policy.SQL("{row}.mark = ?", r.Subject.Attrs["mark"].(int))}, nil // panics without the attribute
	}
	o := fixture.Options{Models: []any{&item{}}, Policy: []*policy.Entity{policy.Protect(&item{}).InstanceLevel().CustomSQL(sameMark)}}
	eachWith(t, o, func(t *testing.T, w world) {
		w.Must(w.System.Create(&item{ID: 1}).Error)
		w.Must(acl.AddPermission(w.System, &item{ID: 1}, bob, policy.Read))
		equal(t, must(acl.Holders(w.admin, &item{ID: 1}, acl.HolderQuery{})).Items, []acl.Holder{{
			Principal: bob, Permissions: policy.Permissions{},
			Sources: []acl.Source{{Kind: acl.KindGrant, Permissions: policy.Permissions{policy.Read}, Conditional: true}},
		}})
	})
}
