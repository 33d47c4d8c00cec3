package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

var users = []string{"alice", "bob", "carol", "dave", "erin", "frank", "mallory", ""}

// answer prints one fact a line. It names each field that it prints, since a later version may add more.
func (a *application) answer() {
	must(a.guard.Migrate(context.Background()))
	a.printStored()
	a.now = expiry.Add(-time.Millisecond)
	a.printDecisions("before the expiry", users)
	a.now = expiry
	a.printDecisions("at the expiry", []string{"bob"})

	for _, row := range sharedRows() {
		must(acl.AddPermission(a.as("alice"), row, policy.User("mallory"), policy.Read))
		must(acl.RemovePermission(a.as("alice"), row, policy.User("erin"), approve))
	}
	must(acl.RemoveMember(a.system, policy.Group("staff"), policy.Group("eng")))
	get(acl.AddRule(a.system, &Topic{}, policy.Allow(policy.Read).To(policy.User("dave")).Named("new")))
	a.printDecisions("after edits", []string{"carol", "dave", "erin", "mallory"})
	a.printStored()

	must(a.as("alice").Where("title = 'shared'").Delete(&Chapter{}).Error)
	for _, row := range sharedRows() {
		must(a.as("alice").Where("title = 'shared'").Delete(blank(row)).Error)
		must(a.system.Create(row).Error)
		fmt.Printf("a new %T with the old key has %d grants\n", row, len(get(acl.Grants(a.system, row))))
	}
}

func (a *application) printStored() {
	for _, row := range sharedRows() {
		for _, g := range get(acl.Grants(a.system, row)) {
			fmt.Printf("grant on %T: %s %s until %v, by %q at %v\n", row, g.Principal, g.Permission, g.ExpiresAt.UTC(), g.GrantedBy, g.GrantedAt.UTC())
		}
		for _, r := range get(acl.Rules(a.system, row)) {
			fmt.Printf("rule %d of %s, version %d, problem %q: %s\n", r.ID, r.Entity, r.Version, r.Problem, get(json.Marshal(r.Rule)))
		}
		fmt.Printf("audit entries of %T: %d\n", row, len(get(acl.AuditLog(a.system, acl.AuditQuery{Row: row})).Items))
	}
	for _, container := range get(acl.Containers(a.system, acl.MemberQuery{})).Items {
		fmt.Println("members of", container, get(acl.Members(a.system, container, acl.MemberQuery{})).Items)
	}
	for _, e := range get(acl.AuditLog(a.system, acl.AuditQuery{Limit: acl.MaxPageSize})).Items {
		fmt.Printf("audit %d at %v: %q %s %s %q %s %s, %v %s %s %s\n", e.ID, e.At.UTC(), e.Actor, e.Action, e.Entity, e.Key, e.Principal, e.Permission,
			e.Detail.ExpiresAt.UTC(), e.Detail.Container, get(json.Marshal(e.Detail.Before)), get(json.Marshal(e.Detail.After)))
	}
}

func (a *application) printDecisions(when string, users []string) {
	for _, model := range append(sharedRows(), &Chapter{}) {
		rows := reflect.New(reflect.SliceOf(reflect.TypeOf(model)))
		must(a.system.Order("title").Find(rows.Interface()).Error)
		for _, user := range users {
			db, who := a.as(user), fmt.Sprintf("%s, %q on %T:", when, user, model)
			var titles []string
			must(db.Model(blank(model)).Order("title").Pluck("title", &titles).Error)
			fmt.Printf("%s sees %q\n", who, titles)
			held := get(a.guard.Permissions(db.Statement.Context, rows.Interface()))
			for i, row := range rows.Elem().Seq2() {
				title := row.Elem().FieldByName("Title").String()
				fmt.Printf("%s %s: holds %v, update %s\n", who, title, held[i.Int()], tryUpdate(db, row.Interface(), title))
			}
		}
	}
}

// tryUpdate writes the title that the row has already.
func tryUpdate(db *gorm.DB, row any, title string) string {
	result := db.Model(row).Update("title", title)
	if errors.Is(result.Error, policy.ErrForbidden) {
		return "denied"
	}
	must(result.Error)
	return fmt.Sprint("changes ", result.RowsAffected)
}

// blank returns a value of the row's model that names no row.
func blank(row any) any { return reflect.New(reflect.TypeOf(row).Elem()).Interface() }
