package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestInitGuessesAPolicyThatTheGuardAccepts(t *testing.T) {
	t.Parallel()
	m := newModule(t, fixtures(t, "models/saas")[0].before)
	m.write(files{"saas/policy.go": ""}) // as `rowguard init > saas/policy.go` leaves it
	source, _ := m.rowguard(0, "init")

	guesses := map[string]string{}
	for _, text := range strings.Split(source, "policy.Protect(&")[1:] {
		name, rest, _ := strings.Cut(text, "{}")
		guesses[name] = rest
	}
	for name, want := range map[string][]string{
		"Organization": {`policy.Eq("ID", policy.Attr("tenant"))`},
		"User": {`Tenant("OrganizationID"`, `policy.Eq("ID", policy.CurrentUser)`,
			`Deny(policy.Read).Columns("PasswordHash", "APIToken")`, `Deny(policy.Create, policy.Update).Columns("IsAdmin")`},
		"Project":       {`Tenant("OrganizationID"`, `Propagate("Tasks")`, `policy.Has("Members", policy.Eq("UserID", policy.CurrentUser))`},
		"ProjectMember": {`policy.Eq("UserID", policy.CurrentUser)`},
		"Task":          {`Propagate("Subtasks")`},
		"Comment":       {`InheritFrom("Task")`, `policy.Eq("WriterID", policy.CurrentUser)`},
		"Team":          {"anyone may start one"},
		"TeamMember":    {"this lists the members of each Team"},
		"Label":         {"no owner or parent was found", `Deny(policy.Read).Columns("WebhookSecret")`},
		"Channel":       {`policy.Has("Users"`},
		"Post":          {`Propagate("Attachments")`, `policy.Eq("AuthorID", policy.CurrentUser)`},
		"Attachment":    {"),"},
	} {
		wantText(t, guesses[name], want...)
		delete(guesses, name)
	}
	if len(guesses) > 0 {
		t.Errorf("these are not models: %v", guesses)
	}
	wantText(t, source, "Add the field Members []TeamMember")
	if strings.Count(source, "no owner or parent was found") != 1 {
		t.Error("more than the labels are open to all")
	}
	if strings.Contains(source, `"OwnerID"`) {
		t.Error("a polymorphic key is taken for a user")
	}
	decision, lines := regexp.MustCompile(`^\s*(policy\.Allow|policy\.Deny|Tenant|Propagate|InheritFrom)\(`), strings.Split(source, "\n")
	for i, line := range lines {
		if decision.MatchString(line) && !strings.Contains(lines[i-1], "// Guess: ") {
			t.Errorf("this is not marked as a guess: %s", line)
		}
	}

	m.write(files{"saas/policy.go": source, "main.go": `package main

import (
	"context"
	"errors"
	"log"

	"example.test/saas"
	"github.com/glebarez/sqlite"
	"github.com/rowguard/rowguard/gormplugin"
	"gorm.io/gorm"
)

func main() {
	db, err := gorm.Open(sqlite.Open("test.db?_pragma=synchronous(off)"))
	if err != nil {
		log.Fatal(err)
	}
	guard := gormplugin.New(saas.Policy()...)
	if err := errors.Join(saas.Migrate(db), db.Use(guard), guard.Migrate(context.Background())); err != nil {
		log.Fatal(err)
	}
}
`})
	m.goTool("run", "-ldflags=-s -w", ".")
}

func TestInitImportsModelsFromSeveralPackages(t *testing.T) {
	t.Parallel()
	m := newModule(t, files{
		"policy.go":             "",
		"users/model/user.go":   "package model\n\nimport \"gorm.io/gorm\"\n\ntype User struct{ gorm.Model }\n",
		"notes/model/note.go":   "package model\n\nimport \"gorm.io/gorm\"\n\ntype Note struct {\n\tgorm.Model\n\tUserID uint\n}\n",
		"insurance/policy/p.go": "package policy\n\nimport \"gorm.io/gorm\"\n\ntype Policy struct{ gorm.Model }\n\ntype draft struct{ gorm.Model }\n",
	})
	source, _ := m.rowguard(0, "init")
	wantText(t, source, "package main", "&model.Note{}", "&model2.User{}", "&policy2.Policy{}", "policy.draft is not exported")
	m.write(files{"policy.go": source, "main.go": "package main\n\nfunc main() {}\n"})
	m.goTool("list", "-export", ".")
}
