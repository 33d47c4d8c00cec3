package language_test

import (
	"bytes"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestAMistakeIsNamedWithItsFix(t *testing.T) {
	read := allow(policy.Read)
	deep, endless := policy.Eq("Title", "x"), policy.All(policy.IsNull("Desk"))
	for range 100000 {
		deep = policy.Not(deep)
	}
	endless.Values[0] = endless
	hundred := policy.Any(slices.Repeat([]policy.Condition{policy.IsNull("Desk")}, 100)...)
	holds := func(p policy.Permission) policy.Condition {
		return policy.Any(slices.Repeat([]policy.Condition{policy.Holds(p)}, 100)...)
	}
	for want, rules := range map[string][]policy.Rule{
		`no association "Teem"; use one of [Team]`:        {read.When(policy.Has("Teem"))},
		`Team has no association "Member"`:                {read.When(policy.Has("Team.Member"))},
		`condition 1.2: there is no field "Rol"`:          {read.When(policy.Has("Team.Members", policy.NotNull("Role"), policy.Eq("Rol", "x")))},
		`write Has("Team", ...)`:                          {read.When(policy.Eq("Team.Name", "x"))},
		"give a value of type integer":                    {read.When(policy.Has("Team", policy.NotIn("OrgID", "one")))},
		"name a field of type integer":                    {read.When(policy.Eq("Amount", policy.Field("Title")))},
		"Now is a time":                                   {read.When(policy.Lt("Amount", policy.Now))},
		"use Eq, In or NotIn":                             {read.When(policy.Ne("Desk", policy.CurrentRoles))},
		"all needs at least one":                          {read.When(policy.All())},
		"any needs at least one":                          {policy.Deny(policy.Read).Unless(policy.Any())},
		"only a Deny can have Except":                     {read.Except(policy.Role("guest"))},
		"write When(Not(...))":                            {read.Unless(policy.IsNull("Desk"))},
		"add policy.Protect(&Member{})":                   {read.When(policy.Has("Team.Members", policy.Holds(policy.Read)))},
		"declare an action with Actions":                  {read.When(policy.Holds("sign"))},
		"cycle through Holds: read on Invoice":            {read.When(policy.Holds(policy.Read))},
		"cycle through Holds: update on Invoice":          {policy.Deny(policy.Read).Unless(policy.Holds(policy.Update))},
		"depends on read on Team":                         {read.When(policy.Has("Team", policy.Holds(policy.Read), policy.Has("Invoices", policy.Holds(policy.Read))))},
		"limit of 16; flatten":                            {read.When(deep)},
		"deeper than the limit":                           {read.When(endless)},
		"nested deeper":                                   {read.When(policy.Has(strings.Repeat("Team.Invoices.", 100000) + "Team"))},
		"limit of 1000 conditions":                        {read.When(slices.Repeat([]policy.Condition{hundred}, 11)...)},
		"more than the limit of 5000 times":               {allow("a").When(holds("b")), allow("b").When(holds("c")), allow("c").When(holds(policy.Owner))},
		"ge with le on Amount can match every row; write": {policy.Deny(policy.Read).Unless(policy.Ge("Amount", 1), policy.Le("Amount", 5))},
	} {
		team := policy.Protect(&Team{})
		if want == "depends on read on Team" {
			team.Rules(read.When(policy.Has("Invoices", policy.Holds(policy.Read))))
		}
		err := testdb.SQLite(t).Open(t, nil).Use(gormplugin.New(policy.Protect(&Invoice{}).Actions("a", "b", "c").Rules(rules...), team))
		if !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %.300v, want one that says %q", err, want)
		}
	}
	for want, entity := range map[string]*policy.Entity{
		`there is no field "Org"`:    policy.Protect(&Team{}).Tenant("Org", policy.Attr("org")),
		"must come from the subject": policy.Protect(&Team{}).Tenant("OrgID", policy.Field("ID")),
	} {
		if err := testdb.SQLite(t).Open(t, nil).Use(gormplugin.New(entity)); !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want one that says %q", err, want)
		}
	}
}

func TestStartUpWarns(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var log bytes.Buffer
		fixture.New(t, d, fixture.Options{Guard: gormplugin.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}, Models: models(), Policy: []*policy.Entity{
			policy.Protect(&Team{}).Rules(
				allow(policy.Read).When(member("Members", "viewer")),
				allow(policy.Read).When(policy.Has("Invoices", policy.Eq("Desk", policy.Attr("desk")))),
				allow(policy.Read).When(policy.Ne("Name", "a"), policy.NotIn("Name", "b")),
				policy.Deny(policy.Delete).Unless(policy.NotNull("OrgID"), policy.Eq("OrgID", 1)),
				allow(policy.Read).When(policy.All(policy.Ne("OrgID", 1), policy.Ne("OrgID", 2))),
			),
			policy.Protect(&Invoice{}),
		}})
		wanted := []string{"Has reads members along Team.Members. That table is not protected", "searches invoices (desk), which has no index", "several Ne or NotIn on Name exclude nothing; put them in All", "NotNull on OrgID"}
		for _, want := range wanted {
			if !strings.Contains(log.String(), want) {
				t.Errorf("no warning says %q", want)
			}
		}
		if strings.Count(log.String(), "\n") != len(wanted) {
			t.Errorf("there are other warnings:\n%s", &log)
		}
	})
}
