package property

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// declare writes a scheme as an application would. Where both models have the
// association, d chooses between Propagate and InheritFrom.
func (p *scheme) declare(d dice, db *gorm.DB) (declared []*policy.Entity, unprotected []any) {
	byTable := map[*table]*policy.Entity{}
	for _, t := range entities {
		e := p.entities[t]
		if e == nil {
			unprotected = append(unprotected, t.empty())
			continue
		}
		entity := policy.Protect(t.empty()).Rules(e.rules...)
		if e.instanceLevel {
			entity.InstanceLevel()
		}
		if e.tenant != nil {
			entity.Tenant(e.tenant.Field, e.tenant.Values[0])
		}
		if e.hasAction {
			entity.Actions(approve)
		}
		if e.custom != nil && e.custom.inSQL {
			entity.CustomSQL(e.custom.checkInSQL)
		} else if e.custom != nil {
			entity.Custom(func(ctx context.Context, r policy.Request) (bool, error) { return e.custom.checkInGo(ctx, db, t, r) })
		}
		byTable[t], declared = entity, append(declared, entity)
	}
	for _, f := range p.flows {
		a := association{f.relation, f.fieldOfB == "" || f.fieldOfA != "" && d.oneIn(2)}
		if a.ofA == f.fromA {
			byTable[a.owner()].Propagate(a.field(), f.only...)
		} else {
			byTable[a.owner()].InheritFrom(a.field(), f.only...)
		}
	}
	return declared, unprotected
}

func (c *custom) touches(who policy.Subject, p policy.Permission, inserting bool) (widens, narrows bool) {
	question := either(inserting, canInsert, asked(p))
	return c.widen.has(question) && (c.widenFor == "" || c.widenFor == who.ID), c.narrow.has(question)
}

// coverage is [custom.covers] in SQL. column writes the row's column of a name.
func (c *custom) coverage(narrowing bool, column func(name string) string) string {
	level, w := either(narrowing, c.narrowLevel, c.widenLevel), c.witness
	if w == nil || w.narrows != narrowing {
		return fmt.Sprintf(either(narrowing, "coalesce(%s = %d, false)", "%s = %d"), column("level"), level)
	}
	conds := []string{either(w.table.join, "true", fmt.Sprint("w.level = ", level))}
	for i, name := range w.own {
		conds = append(conds, "w."+w.theirs[i]+" = "+column(name))
	}
	return fmt.Sprintf("EXISTS (SELECT 1 FROM %s%s w WHERE %s)", either(w.throughView, viewPrefix, ""), w.table.name, strings.Join(conds, " AND "))
}

func (c *custom) checkInGo(ctx context.Context, db *gorm.DB, t *table, r policy.Request) (bool, error) {
	values := t.rowsIn(reflect.ValueOf(r.Row))[0]
	covers := func(narrowing bool) (found bool, err error) {
		if c.witness == nil || c.witness.narrows != narrowing {
			return c.covers(nil, values, narrowing), nil
		}
		var args []any
		query := "SELECT " + c.coverage(narrowing, func(name string) string { args = append(args, values[name]); return "?" })
		err = db.WithContext(policy.AsSystem(ctx)).Raw(query, args...).Row().Scan(&found)
		return found, err
	}
	widens, narrows := c.touches(r.Subject, r.Permission, r.Inserting)
	if narrows {
		if covered, err := covers(true); covered || err != nil {
			return false, err
		}
	}
	if widens {
		if covered, err := covers(false); covered || err != nil {
			return covered, err
		}
	}
	return r.BuiltIn(ctx)
}

func (c *custom) checkInSQL(_ context.Context, r policy.SQLRequest) (check policy.SQLCheck, _ error) {
	widens, narrows := c.touches(r.Subject, r.Permission, r.Inserting)
	column := func(name string) string { return "{row}." + name }
	if widens {
		check.Widen = policy.SQL(c.coverage(false, column))
	}
	if narrows {
		check.Narrow = policy.SQL("NOT " + c.coverage(true, column))
	}
	return check, nil
}

func (r rights) String() string {
	var names []string
	for i, name := range []string{"read", "update", "delete", "create", "owner", "approve", "insert"} {
		if r.has(1 << i) {
			names = append(names, name)
		}
	}
	return "{" + strings.Join(names, " ") + "}"
}

// String describes the policy, the data and what the subject holds, for a failure's message.
func (v *view) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "subject %+v at %d\n", v.who, v.now)
	for _, f := range v.flows {
		fmt.Fprintf(&out, "flow %v -> %v by %v%v, only %v\n", f.parent(), f.child(), f.holder(), slices.Concat(f.toA, f.toB), f.only)
	}
	for _, t := range tables {
		fmt.Fprintf(&out, "%v %v\n", t, t.columns())
		if e := v.entities[t]; e != nil {
			fmt.Fprintf(&out, "  instance level %v, action %v\n", e.instanceLevel, e.hasAction)
			for _, rule := range v.rulesOf(t) {
				text, _ := json.Marshal(rule) // every drawn rule can be stored
				fmt.Fprintf(&out, "  the subject's rule %s\n", text)
			}
			if c := e.custom; c != nil {
				fmt.Fprintf(&out, "  custom (SQL: %v) adds %v at level %d for %q, takes %v at level %d\n", c.inSQL, c.widen, c.widenLevel, c.widenFor, c.narrow, c.narrowLevel)
				fmt.Fprintf(&out, "  its witness is %+v\n", c.witness)
			}
		} else if !t.join {
			out.WriteString("  not protected\n")
		}
		for _, r := range v.all(t) {
			fmt.Fprintf(&out, "  %s holds %v", r.text(t.columns()), v.carried[t.ref(r)])
			for g := range v.grants {
				if g.on == t.ref(r) && v.principals[g.principal] {
					fmt.Fprintf(&out, ", granted %s%s", g.permission, either(v.inForce(g), "", " (expired)"))
				}
			}
			out.WriteString("\n")
		}
	}
	return out.String()
}
