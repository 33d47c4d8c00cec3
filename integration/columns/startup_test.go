package columns

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func TestMistakesAreNamedAtUse(t *testing.T) {
	d, someone, draft := testdb.SQLite(t), policy.Authenticated, policy.Eq("Name", "draft")
	for _, c := range []struct {
		rule policy.Rule
		want string
	}{
		{policy.Deny(policy.Read).Columns("Wage"), "Wage"},
		{policy.Deny(policy.Read).Columns("Team"), "Team"},
		{policy.Deny(policy.Read).Columns(), "at least one field"},
		{policy.Deny(policy.Read).Columns("ID"), "ID is a key"},
		{policy.Deny(policy.Read).Columns("TeamID"), "TeamID is a key, a link"},
		{policy.Deny(policy.Read).Columns("DeletedAt"), "cannot be hidden"},
		{policy.Deny(policy.Update).Columns("DeletedAt"), "Delete governs"},
		{policy.Deny(policy.Delete).Columns("Name"), "only for Read, Update and Create"},
		{policy.Deny(policy.FullControl).Columns("Name"), "only for Read, Update and Create"},
		{policy.Allow(policy.Read).To(someone).Columns("Name"), "only for Update"},
		{policy.Allow(policy.Update, policy.Delete).To(someone).Columns("Name"), "only for Update"},
		{policy.Allow(policy.Update).To(someone).Columns("DeletedAt"), "Delete governs"},
		{policy.Allow(policy.Create).To(someone).After(draft), "After is for"},
		{policy.Allow(policy.FullControl).To(someone).After(draft), "After is for"},
		{policy.Deny(policy.Read).Columns("Name").After(draft), "After is for"},
		{policy.Deny(policy.Update).After(policy.Eq("Wage", 1)), "Wage"},
		{policy.Allow(policy.Update).To(someone).After(policy.Eq("Level", "high")), "Level"},
	} {
		guard := gormplugin.New(policy.Protect(&Team{}), policy.Protect(&Person{}).InheritFrom("Team").Rules(c.rule.Named("wrong")))
		err := d.Open(t, nil).Use(guard)
		if !errors.Is(err, policy.ErrInvalid) || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), `"wrong"`) {
			t.Errorf("%+v: error = %v, want one with the rule's name and %q", c.rule, err, c.want)
		}
	}
}

func TestWarningOfFieldsThatGiveRights(t *testing.T) {
	someone := policy.Authenticated
	own, edits := policy.Eq("UserID", policy.CurrentUser), policy.Allow(policy.Update).To(someone)
	deletesOwn := policy.Allow(policy.Delete).To(someone).When(own)
	for name, c := range map[string]struct {
		rules []policy.Rule
		// field is the one to be warned of, if any.
		field string
	}{
		"taking a row":           {[]policy.Rule{edits, deletesOwn}, "UserID"},
		"through Columns":        {[]policy.Rule{edits.Columns("UserID"), deletesOwn}, "UserID"},
		"escaping a Deny":        {[]policy.Rule{edits, policy.Deny(policy.Delete).When(policy.Gt("Level", 3))}, "Level"},
		"uncovering a field":     {[]policy.Rule{edits, policy.Deny(policy.Read).Columns("Salary").Unless(own)}, "UserID"},
		"unfreezing a field":     {[]policy.Rule{edits, policy.Deny(policy.Update).Columns("Salary").When(policy.Gt("Level", 3))}, "Level"},
		"a Deny that binds few":  {[]policy.Rule{edits, deletesOwn, policy.Deny(policy.Update).Columns("UserID").To(policy.Role("intern"))}, "UserID"},
		"a link that uncovers":   {[]policy.Rule{edits, policy.Deny(policy.Read).Columns("Salary").Unless(policy.Has("Team", policy.Eq("LeadID", policy.CurrentUser)))}, "TeamID"},
		"other columns":          {[]policy.Rule{edits.Columns("Name"), deletesOwn}, ""},
		"rows that stay one's":   {[]policy.Rule{edits.When(own), deletesOwn}, ""},
		"a Deny that spares few": {[]policy.Rule{edits, deletesOwn, policy.Deny(policy.Update).Columns("UserID").Except(policy.Role("hr"))}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			warnings := func(more ...policy.Rule) string {
				var log strings.Builder
				fixture.New(t, testdb.SQLite(t), fixture.Options{
					Guard:  gormplugin.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))},
					Models: []any{&Team{}, &Person{}},
					Policy: []*policy.Entity{policy.Protect(&Team{}), policy.Protect(&Person{}).Rules(c.rules...).Rules(more...)},
				})
				return strings.ReplaceAll(log.String(), `\"`, `"`)
			}
			got := warnings()
			if c.field != "" {
				if fix := `policy.Deny(policy.Update).Columns("` + c.field + `")`; !strings.Contains(got, fix) {
					t.Errorf("no warning names %s: %s", fix, got)
				}
				got = warnings(policy.Deny(policy.Update).Columns(c.field))
			}
			if got != "" {
				t.Errorf("unexpected warning: %s", got)
			}
		})
	}
}
