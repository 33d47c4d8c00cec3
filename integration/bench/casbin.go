package main

import (
	"strings"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"

	"github.com/rowguard/rowguard/policy"
)

const casbinModel = `
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.obj == p.obj && r.act == p.act && g(r.sub, p.sub)`

// casbin holds every grant and membership in memory, and filters lists as its page
// "Data Permissions" advises, with GetImplicitPermissionsForUser. The hierarchy is
// left to SQL, which spares Casbin a link for each document.
func (s *site) casbin() (contestant, error) {
	m, err := model.NewModelFromString(casbinModel)
	if err != nil {
		return contestant{}, err
	}
	e, err := casbin.NewEnforcer(m)
	if err != nil {
		return contestant{}, err
	}
	for _, table := range []string{"organisations", "projects", "documents"} {
		rules, err := s.texts("SELECT principal, '" + table + "/' || key1, permission FROM rowguard_grants_" + table)
		if err == nil {
			_, err = e.AddPolicies(rules)
		}
		if err != nil {
			return contestant{}, err
		}
	}
	members, err := s.texts("SELECT member, container FROM rowguard_members")
	if err == nil {
		_, err = e.AddGroupingPolicies(members)
	}
	return contestant{"Casbin", peer, false, func(u *subject, p policy.Permission) func(func(view) error) error {
		return func(do func(view) error) error {
			held, err := e.GetImplicitPermissionsForUser(string(policy.User(u.ID)))
			if err != nil {
				return err
			}
			keys := map[string][]string{}
			for _, rule := range held {
				if table, key, _ := strings.Cut(rule[1], "/"); policy.Permission(rule[2]).Includes(p) {
					keys[table] = append(keys[table], key)
				}
			}
			projects := s.among("projects.organisation_id", keys["organisations"]) + " OR " + s.among("projects.id", keys["projects"])
			return do(view{
				db:        s.unprepared,
				documents: fixed("documents.project_id = ANY(ARRAY(SELECT id FROM projects WHERE " + projects + ")) OR " + s.among("documents.id", keys["documents"])),
				projects:  fixed(projects),
			})
		}
	}}, err
}

// texts returns the rows of a query whose columns are all text.
func (s *site) texts(query string) ([][]string, error) {
	rows, err := s.admin.Raw(query).Rows()
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	var all [][]string
	for rows.Next() {
		row, into := make([]string, len(columns)), make([]any, len(columns))
		for i := range row {
			into[i] = &row[i]
		}
		if err := rows.Scan(into...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
