package meaning_test

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	p "github.com/rowguard/rowguard/policy"
)

type level int8

type Sample struct {
	ID     int
	Name   string
	Count  *int32
	Level  level
	Ratio  float64
	Open   bool
	At     time.Time
	Ref    uuid.UUID `gorm:"type:uuid"`
	Remark sql.NullString
}

func TestEachConditionSelectsItsRowsInCodeAndStored(t *testing.T) {
	noon := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	ref := uuid.MustParse("abcdef00-0000-4000-8000-000000000001")
	rows := []Sample{
		{1, "ab%", new(int32(1)), 1, 0.5, true, noon.In(time.FixedZone("", 9*3600)), ref, sql.NullString{String: "x", Valid: true}},
		{2, "abc", new(int32(7)), 2, 1.5, false, noon.Add(time.Hour), uuid.MustParse("ffffffff-ffff-ffff-ffff-ffffffffffff"), sql.NullString{}},
		{3, "Ab'", nil, 3, 2, false, noon.Add(2 * time.Hour).In(time.FixedZone("", -9*3600)), uuid.Nil, sql.NullString{String: "7", Valid: true}},
	}
	subject := p.Subject{ID: "7", Attrs: map[string]any{
		"name": "abc", "names": []string{"abc", "ab%"}, "claim": 7.0, "half": 1.5, "padded": "07", "empty": "", "nul": "a\x00", "broken": "\xff",
		"huge": int64(math.MaxInt64), "larger": uint64(math.MaxUint64), "nan": math.NaN(), "ref": "ABCDEF00-0000-4000-8000-000000000001",
		"map": map[string]int{}, "nil": nil, "mixed": []any{"x", 7, nil},
	}}
	when := func(conds ...p.Condition) []p.Condition { return conds }
	cases := []struct {
		name  string
		conds []p.Condition
		want  []string
	}{
		{"no condition", nil, []string{"1", "2", "3"}},
		{"Eq", when(p.Eq("Name", "Ab'")), []string{"3"}},
		{"Eq by column name", when(p.Eq("open", true)), []string{"1"}},
		{"Eq with a named type", when(p.Eq("Level", level(2))), []string{"2"}},
		{"Eq with a UUID", when(p.Eq("Ref", ref)), []string{"1"}},
		{"Eq with a time in another zone", when(p.Eq("At", noon)), []string{"1"}},
		{"Ne leaves out NULL", when(p.Ne("Count", 1)), []string{"2"}},
		{"Lt", when(p.Lt("Ratio", 1.5)), []string{"1"}},
		{"Le", when(p.Le("Ratio", 1.5)), []string{"1", "2"}},
		{"Gt compares instants", when(p.Gt("At", noon.Add(time.Hour))), []string{"3"}},
		{"Ge", when(p.Ge("Ratio", 2)), []string{"3"}},
		{"Between", when(p.Between("Level", 2, 3)), []string{"2", "3"}},
		{"In", when(p.In("Level", 1, []int{3, 300})), []string{"1", "3"}},
		{"a long list of integers", when(p.In("Count", 7, 8, 9, 10, int64(math.MaxInt64))), []string{"2"}},
		{"a long list of texts", when(p.In("Name", "Ab'", `"`, "NULL", `\`, "{,}")), []string{"3"}},
		{"a long list of numbers", when(p.In("Ratio", 0.5, 2, 3, 4, 1e300)), []string{"1", "3"}},
		{"a long list of UUIDs", when(p.In("Ref", ref, ref, ref, ref, uuid.MustParse("ffffffff-ffff-ffff-ffff-ffffffffffff"))), []string{"1", "2"}},
		{"a long list of times", when(p.In("At", noon, noon, noon, noon, noon)), []string{"1"}},
		{"HasPrefix minds case", when(p.HasPrefix("Name", "ab")), []string{"1", "2"}},
		{"HasPrefix has no wildcard", when(p.HasPrefix("Name", "ab%")), []string{"1"}},
		{"IsNull", when(p.IsNull("Remark")), []string{"2"}},
		{"NotNull", when(p.NotNull("Count")), []string{"1", "2"}},
		{"fields are ANDed", when(p.Eq("Open", false), p.NotNull("Count")), []string{"2"}},
		{"one field is ORed", when(p.Eq("Level", 1), p.Eq("level", 3)), []string{"1", "3"}},
		{"outside a range", when(p.Lt("Level", 2), p.Gt("Level", 2)), []string{"1", "3"}},
		{"CurrentUser as text", when(p.Eq("Remark", p.CurrentUser)), []string{"3"}},
		{"CurrentUser as a number", when(p.Eq("Count", p.CurrentUser)), []string{"2"}},
		{"CurrentUser that is no UUID", when(p.Ne("Ref", p.CurrentUser)), nil},
		{"an attribute", when(p.Eq("Name", p.Attr("name"))), []string{"2"}},
		{"a list attribute", when(p.In("Name", p.Attr("names"))), []string{"1", "2"}},
		{"the elements that fit", when(p.In("Count", p.Attr("mixed"))), []string{"2"}},
		{"a list is not ordered", when(p.Ne("Name", p.Attr("names"))), nil},
		{"a JSON number", when(p.Eq("Count", p.Attr("claim"))), []string{"2"}},
		{"a UUID in capitals", when(p.Eq("Ref", p.Attr("ref"))), []string{"1"}},
		{"wider than the column", when(p.Eq("Count", p.Attr("huge"))), nil},
		{"an empty prefix", when(p.HasPrefix("Name", p.Attr("empty"))), nil},
		{"a missing attribute", when(p.Ne("Name", p.Attr("missing"))), nil},
		{"a missing bound", when(p.Between("Level", 0, p.Attr("missing"))), nil},
		{"a missing alternative", when(p.Eq("Name", p.Attr("missing")), p.Eq("Name", "abc")), []string{"2"}},
		{"no integer", when(p.Ne("Count", p.Attr("half")), p.Ne("Count", p.Attr("padded")), p.Ne("Count", p.Attr("larger")), p.Ne("Count", p.Attr("name"))), nil},
		{"no text", when(p.Ne("Name", p.Attr("nul")), p.Ne("Name", p.Attr("broken")), p.Ne("Name", p.Attr("map")), p.Ne("Name", p.Attr("nil"))), nil},
		{"no number", when(p.Ne("Ratio", p.Attr("nan"))), nil},
	}
	entity := p.Protect(&Sample{})
	for _, c := range cases {
		entity.Rules(p.Allow(p.Read).To(p.Role(c.name)).When(c.conds...))
	}
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		w := fixture.New(t, d, fixture.Options{Models: []any{&Sample{}}, Policy: []*p.Entity{entity}})
		w.Must(w.System.Create(&rows).Error)
		for _, c := range cases {
			_, err := acl.AddRule(w.System, &Sample{}, p.Allow(p.Read).To(p.Group(c.name)).When(c.conds...).Named("stored "+c.name))
			w.Must(err)
			for _, s := range []p.Subject{{Roles: []string{c.name}}, {Groups: []string{c.name}}} {
				t.Run(fmt.Sprint(c.name, " stored=", s.Groups != nil), func(t *testing.T) {
					w.T, s.ID, s.Attrs = t, subject.ID, subject.Attrs
					seesInEveryShape(w, w.DB.WithContext(p.WithSubject(context.Background(), s)).Model(&Sample{}), "id", c.want...)
				})
			}
			w.T = t
		}
		w.Sees(w.As("7").Model(&Sample{}), "id")
	})
}

func TestRulesAreORedAndTellPrincipalsApart(t *testing.T) {
	named := func(name string, to p.Principal) p.Rule { return p.Allow(p.Read).To(to).When(p.Eq("Name", name)) }
	entity := p.Protect(&Sample{}).Rules(named("all", p.Everyone), named("signed-in", p.Authenticated),
		named("user", p.User("x")), named("group", p.Group("x")), named("role", p.Role("x")),
		p.Allow(p.Read).To(p.Everyone).When(p.Eq("Name", p.CurrentUser)))
	fixture.EachWith(t, fixture.Options{Models: []any{&Sample{}}, Policy: []*p.Entity{entity}}, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Create([]Sample{{Name: "all"}, {Name: "signed-in"}, {Name: "user"}, {Name: "group"}, {Name: "role"}, {Name: ""}}).Error)
		sees := func(s p.Subject, want ...string) {
			t.Helper()
			w.Sees(w.DB.WithContext(p.WithSubject(context.Background(), s)).Model(&Sample{}), "name", want...)
		}
		sees(p.Subject{}, "all")
		sees(p.Subject{Roles: []string{"x"}}, "all")
		sees(p.Subject{ID: "X", Groups: []string{""}}, "all", "signed-in")
		sees(p.Subject{ID: "x"}, "all", "signed-in", "user")
		sees(p.Subject{ID: "y", Groups: []string{"x"}}, "all", "signed-in", "group")

		w.Must(acl.AddMember(w.System, p.Group("inner"), p.User("y")))
		w.Must(acl.AddMember(w.System, p.Group("x"), p.Group("inner")))
		w.Must(acl.AddMember(w.System, p.Group("inner"), p.Group("x")))
		w.Must(acl.AddMember(w.System, p.Role("x"), p.Group("x")))
		sees(p.Subject{ID: "y"}, "all", "signed-in", "group", "role")
	})
}

func TestABareCreateRuleGivesNothingOnExistingRows(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		project := fixture.Project{Name: "alice's"}
		w.Must(w.As("alice").Create(&project).Error)
		w.Must(acl.AddPermission(w.As("alice"), &project, p.User("bob"), p.Read))
		holds(w, "bob", &project, p.Read)
		insert := func() error { return w.As("bob").Create(&fixture.Document{ProjectID: &project.ID}).Error }
		w.Denied(insert)

		w.Must(acl.RemovePermission(w.As("alice"), &project, p.User("bob"), p.Read))
		w.Must(acl.AddPermission(w.As("alice"), &project, p.User("bob"), p.Create))
		holds(w, "bob", &project, p.Create)
		w.Must(insert())
	})
}

func TestACreateRuleSeesTheRowAsStored(t *testing.T) {
	type Ticket struct {
		ID    int
		State string `gorm:"default:(lower('NEW'))"`
	}
	entity := p.Protect(&Ticket{}).Rules(p.Allow(p.Create).To(p.Everyone).When(p.Eq("State", "new")))
	fixture.EachWith(t, fixture.Options{Models: []any{&Ticket{}}, Policy: []*p.Entity{entity}}, func(t *testing.T, w *fixture.World) {
		w.Denied(func() error { return w.As("").Create([]Ticket{{State: "new"}, {State: "closed"}}).Error })
		w.Must(w.As("").Create(&Ticket{}).Error)
		w.Sees(w.System.Model(&Ticket{}), "state", "new")
	})
}

func TestOnlyATransitionMayTakeARowOutOfReach(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		w.Must(w.As("alice").Create(&fixture.Document{ID: 1}).Error)
		submit := func(role string) error {
			return w.As("bob", role).Model(&fixture.Document{ID: 1}).Update("status", "final").Error
		}
		w.Denied(func() error { return submit("editor") })
		w.Must(w.As("bob", "editor").Model(&fixture.Document{ID: 1}).Update("title", "edited").Error)
		w.Must(submit("submitter"))
		w.Sees(w.System.Model(&fixture.Document{}).Where("title = 'edited'"), "status", "final")
		w.Sees(w.As("bob", "submitter").Model(&fixture.Document{}), "id")
	})
}
