package resilience_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// The application whose database is in testdata/format-1.*.sql. Those files stand
// for databases in the field, so neither they nor these models may change.
type (
	Report struct {
		ID     int64
		Title  string
		Author string
		Pages  int
		Due    time.Time
	}
	Topic struct {
		Code  string `gorm:"primaryKey"`
		Title string
	}
	Ticket struct {
		ID    uuid.UUID `gorm:"type:uuid"`
		Title string
	}
	Desk struct {
		Hall   string `gorm:"primaryKey"`
		Number int    `gorm:"primaryKey;autoIncrement:false"`
		Title  string
	}
	Upload struct {
		Digest []byte `gorm:"primaryKey"`
		Title  string
	}
)

// TableName is one from which the grant table's name is hashed.
func (Upload) TableName() string { return "Uploads-2020" }

var formatDay = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func formatRows() []any {
	return []any{
		&Report{ID: 1 << 40, Title: "shared", Due: formatDay},
		&Topic{"o'brien: 鲍勃", "shared"},
		&Ticket{uuid.MustParse("abcdef01-2345-6789-abcd-ef0123456789"), "shared"},
		&Desk{"north", 12, "shared"},
		&Upload{[]byte{0, 1, 0xff}, "shared"},
	}
}

// formatApp starts the application with its clock at *now.
func formatApp(t *testing.T, d testdb.Database, now *time.Time) *fixture.World {
	t.Helper()
	var entities []*policy.Entity
	for _, row := range formatRows() {
		entities = append(entities, owned(row).Actions("approve"))
	}
	return install(t, d, d.Open(t, &gorm.Config{NowFunc: func() time.Time { return *now }}), entities...)
}

// formatHistory is what was done, on formatDay, to the databases in testdata.
func formatHistory(w *fixture.World) {
	w.Must(w.System.AutoMigrate(formatRows()...))
	w.Must(w.Guard.Migrate(w.T.Context()))
	for _, row := range formatRows() {
		w.Must(w.As("alice").Create(row).Error)
		w.Must(acl.AddPermission(w.As("alice"), row, bob, policy.Update, acl.Until(formatDay.Add(time.Hour))))
		w.Must(acl.AddPermission(w.System, row, policy.Role("reviewer"), policy.Read))
		w.Must(acl.AddPermission(w.As("alice"), row, policy.Authenticated, "approve"))
	}
	w.Must(acl.RemovePermission(w.As("alice"), formatRows()[0], policy.Authenticated, "approve"))
	w.Must(acl.AddMember(w.System, policy.Role("reviewer"), policy.Group("staff")))
	w.Must(acl.AddMember(w.System, policy.Group("staff"), policy.Group("eng")))
	w.Must(acl.AddMember(w.System, policy.Group("eng"), policy.User("carol")))
	w.Must(w.System.Create([]Report{
		{1, "draft", "dave", 10, formatDay}, {2, "draft by another", "erin", 10, formatDay},
		{3, "long draft", "dave", 500, formatDay}, {4, "eu report", "erin", 1, formatDay.AddDate(-1, 0, 0)},
	}).Error)
	own := policy.Allow(policy.Update).To(policy.Authenticated).Named("own drafts").Transition().When(policy.Eq("Author", policy.CurrentUser))
	stored, err := acl.AddRule(w.System, &Report{}, own)
	w.Must(err)
	stored.Rule = own.When(policy.Between("Pages", 1, 100))
	_, err = acl.UpdateRule(w.System, stored)
	w.Must(err)
	storeRule(w, w.System, &Report{}, policy.Allow(policy.Read).To(policy.Role("auditor")).Named("past reports").
		When(policy.HasPrefix("Title", policy.Attr("region")), policy.Lt("Due", formatDay), policy.In("Pages", 1, 2), policy.NotNull("Author")))
}

func formatOne(t *testing.T, d testdb.Database, now *time.Time) *fixture.World {
	t.Helper()
	script, err := os.ReadFile("testdata/format-1." + d.Name + ".sql")
	if err != nil {
		t.Fatal(err)
	}
	byHand(start(t, d), string(script))
	return formatApp(t, d, now)
}

func TestFormatOneOpensWhole(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		now := formatDay
		w := formatOne(t, d, &now)
		w.Unchanged(nil, func() error { return w.Guard.Migrate(t.Context()) })

		w.Sees(w.As("dave").Model(&Report{}), "title", "draft")
		auditor := policy.Subject{ID: "frank", Roles: []string{"auditor"}, Attrs: map[string]any{"region": "eu"}}
		w.Sees(subject(w, auditor).Model(&Report{}), "title", "eu report")
		rules, err := acl.Rules(w.System, &Report{})
		if w.Must(err); len(rules) != 3 || rules[1].Version != 2 || !rules[1].Rule.IsTransition {
			t.Fatalf("rules = %+v", rules)
		}
		log, err := acl.AuditLog(w.System, acl.AuditQuery{})
		if w.Must(err); len(log.Items) != 22 || log.Items[1].Action != acl.RuleUpdated || len(log.Items[1].Detail.After.Conditions) != 2 {
			t.Fatalf("audit log = %+v", log.Items)
		}

		for i, row := range formatRows() {
			sees := func(user string, titles ...string) { w.Sees(w.As(user).Model(row), "title", titles...) }
			now = formatDay.Add(time.Hour - time.Millisecond)
			sees("alice", "shared")
			sees("bob", "shared")
			sees("carol", "shared")
			sees("mallory")
			if can, err := w.Guard.Can(fixture.Context("mallory"), "approve", row); can != (i > 0) || err != nil {
				t.Fatalf("approve on %T = %v, %v", row, can, err)
			}
			now = formatDay.Add(time.Hour)
			sees("bob")

			log, err := acl.AuditLog(w.System, acl.AuditQuery{Row: row, Principal: bob})
			if w.Must(err); len(log.Items) != 1 || log.Items[0].Actor != "alice" || !log.Items[0].Detail.ExpiresAt.Equal(now) {
				t.Fatalf("audit log of %T = %+v", row, log.Items)
			}
			w.Must(acl.AddPermission(w.As("alice"), row, policy.User("mallory"), policy.Read))
			sees("mallory", "shared")
			affects(w, w.As("alice").Where("title = 'shared'").Delete(row), 1)
			w.Must(w.System.Create(row).Error)
			sees("alice")
		}
		storeRule(w, w.System, &Topic{}, policy.Allow(policy.Read).To(bob).Named("new"))
		w.Sees(w.As("bob").Model(&Topic{}), "title", "shared")
	})
}

// A release that stores the same things differently needs a new format number, and a fixture of its own.
func TestThisReleaseStillWritesFormatOne(t *testing.T) {
	for name, open := range map[string]func(testing.TB) testdb.Database{"sqlite": testdb.SQLite, "postgres": testdb.Postgres} {
		t.Run(name, func(t *testing.T) {
			old, fresh := formatOne(t, open(t), &formatDay), formatApp(t, open(t), &formatDay)
			formatHistory(fresh)
			contents := func(w *fixture.World) string {
				byHand(w, "UPDATE rowguard_meta SET rules_revision = 'random'")
				return fmt.Sprint(w.Dump(), texts(w, map[string]string{
					"sqlite": "SELECT sql FROM sqlite_master WHERE name LIKE 'rowguard%'",
					"postgres": "SELECT replace(indexdef, schemaname, '') FROM pg_indexes WHERE schemaname = current_schema() UNION ALL " +
						"SELECT concat_ws(' ', table_name, column_name, data_type, is_nullable) FROM information_schema.columns WHERE table_schema = current_schema()",
				}[name]))
			}
			if want, got := contents(old), contents(fresh); got != want {
				t.Fatalf("this release wrote\n%s\nand format 1 is\n%s", got, want)
			}
		})
	}
}
