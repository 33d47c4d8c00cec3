package guess

import (
	"fmt"
	"go/types"
	"slices"
	"strconv"
	"strings"
)

// line is a call or a rule, with the reason for it.
type line struct{ why, code string }

// entity is what is guessed about one model.
type entity struct {
	*model
	calls, rules []line
	// todo is what could not be put as code.
	todo []string
	// owned says that something gives rights on single rows, and parents are those that pass theirs on.
	owned   bool
	parents []*entity
}

func (e *entity) call(why, format string, args ...any) {
	e.calls = append(e.calls, line{why, fmt.Sprintf(format, args...)})
}

// allow adds a rule for signed-in users. The condition may be empty.
func (e *entity) allow(why, permission, condition string) {
	code := "policy.Allow(policy." + permission + ").To(policy.Authenticated)"
	if condition != "" {
		code += ".When(" + condition + ")"
	}
	e.rules = append(e.rules, line{why, code})
}

// deny adds a rule about the columns whose names match, if there are any.
func (e *entity) deny(why, permissions string, matches func(name string) bool) {
	var names []string
	for _, c := range e.columns {
		if name := strconv.Quote(c.Name()); matches(c.Name()) && !c.isKey() && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if len(names) > 0 {
		e.rules = append(e.rules, line{why, fmt.Sprintf("policy.Deny(%s).Columns(%s)", permissions, strings.Join(names, ", "))})
	}
}

// hideSecrets is for a model that everyone who is signed in may read.
func (e *entity) hideSecrets() {
	e.deny("these fields are secret, so only the system reads them; add any others that are", "policy.Read", isSecret)
}

func isSecret(name string) bool {
	return containsAny(strings.ToLower(name), "password", "passwd", "secret", "token", "apikey", "privatekey") &&
		!strings.HasSuffix(name, "ID") && !strings.HasSuffix(name, "At")
}

func givesRights(name string) bool {
	name = strings.TrimPrefix(strings.ToLower(name), "is")
	return slices.Contains(strings.Fields("admin superadmin superuser staff moderator role roleid roles permissions"), name)
}

func isCaller(column string) string { return fmt.Sprintf("policy.Eq(%q, policy.CurrentUser)", column) }

const tenants = "Tenant Organization Organisation Org Workspace Company"

type guesser struct {
	entities []*entity
	user     *entity
	// groups holds, for each membership table, the entity whose members it lists.
	groups map[*entity]*entity
}

func guessEntities(models []*model) []*entity {
	g := &guesser{groups: map[*entity]*entity{}}
	for _, m := range models {
		g.entities = append(g.entities, &entity{model: m})
	}
	g.user = g.named("User", "Account", "Person", "Customer", "Member")
	for _, e := range g.entities {
		g.guessMembership(e)
	}
	for _, e := range g.entities {
		g.guessTenant(e)
		g.guessOwner(e)
	}
	for found := true; found; {
		found = false
		for _, e := range g.entities {
			found = g.guessParents(e) || found
		}
	}
	for _, e := range g.entities {
		switch {
		case e == g.user:
			e.hideSecrets()
		case !e.owned:
			e.allow("no owner or parent was found, so this is a table that all may read and only the system writes", "Read", "")
			e.hideSecrets()
		case len(e.parents) == 0 && g.groups[e] == nil && g.ownerOf(e) == "" && !g.isTenant(e):
			e.allow("anyone may start one; insert its first member in the same call", "Create", "")
		}
	}
	return g.entities
}

func (g *guesser) named(names ...string) *entity {
	for _, name := range names {
		for _, e := range g.entities {
			if strings.EqualFold(e.name(), name) {
				return e
			}
		}
	}
	return nil
}

func (g *guesser) of(m *model) *entity {
	return g.entities[slices.IndexFunc(g.entities, func(e *entity) bool { return e.model == m })]
}

func (g *guesser) isTenant(e *entity) bool { return slices.Contains(strings.Fields(tenants), e.name()) }

// ownerOf returns the column that most likely names a row's user.
func (g *guesser) ownerOf(e *entity) string {
	names := slices.DeleteFunc([]string{"OwnerID", "AuthorID", "CreatorID", "CreatedByID", "CreatedBy", "UserID"}, func(name string) bool {
		return e.column(strings.TrimSuffix(name, "ID")+"Type") != "" && name != "UserID" // a polymorphic key names rows of any table
	})
	if column := e.column(names...); column != "" || g.user == nil {
		return column
	}
	for _, l := range e.links {
		if l.relation == belongsTo && l.to == g.user.model {
			return l.key
		}
	}
	for _, l := range g.user.links {
		if l.relation == hasChildren && l.to == e.model && l.key != "" {
			return l.key
		}
	}
	return e.column(g.user.name() + "ID")
}

// guessMembership recognises a table that pairs a user with a group, by its name or by its role.
func (g *guesser) guessMembership(e *entity) {
	for _, l := range e.links {
		if g.user != nil && e != g.user && l.relation == manyToMany && l.to == g.user.model && g.user.primaryKey() != "" &&
			containsAny(l.name, "Member", "User", "Collaborator", "Participant", "Admin", "Owner") && !containsAny(e.name(), "Role", "Permission") {
			e.owned = true
			e.allow(l.name+" are its members, who may read it", "Read", fmt.Sprintf("policy.Has(%q, %s)", l.name, isCaller(g.user.primaryKey())))
		}
	}
	user := e.column("UserID", "MemberID", "AccountID")
	if e == g.user || user == "" || !containsAny(e.name(), "Member", "Collaborator", "Participant") &&
		(e.column("Role", "RoleID") == "" && !strings.HasSuffix(e.name(), "User") || e.column("Content", "Text", "Body") != "") {
		return
	}
	if groups := g.candidates(e); len(groups) > 0 {
		g.addMembership(e, groups[0], user)
	}
}

// addMembership writes the rules for a table e, whose column user names the members of each group.
func (g *guesser) addMembership(e, group *entity, user string) {
	g.groups[e], e.owned = group, true
	e.allow(fmt.Sprintf("this lists the members of each %s, and all may see their own memberships", group.name()), "Read", isCaller(user))
	for _, l := range group.links {
		if l.relation == hasChildren && l.to == e.model {
			group.owned = true
			has := fmt.Sprintf("policy.Has(%q, %s", l.name, isCaller(user))
			group.allow(e.name()+" is a membership table, and members may read", "Read", has+")")
			if role := e.column("Role"); role != "" && e.isText(role) {
				group.allow(`members with the role "owner" or "admin" may do anything`, "FullControl", fmt.Sprintf(`%s, policy.In(%q, "owner", "admin"))`, has, role))
			}
			return
		}
	}
	// Without this, the group would pass for a table that everybody may read.
	group.owned = true
	group.todo = append(group.todo, fmt.Sprintf("%s lists its members. Add the field Members []%s `gorm:\"foreignKey:%s\"`, and a rule with policy.Has(\"Members\", %s)",
		e.name(), e.name(), g.keyTo(e, group), isCaller(user)))
}

// candidates returns the entities that a membership table names, the likeliest group first.
func (g *guesser) candidates(e *entity) []*entity {
	found := slices.DeleteFunc(slices.Clone(g.entities), func(group *entity) bool {
		return group == e || group == g.user || g.keyTo(e, group) == "" || containsAny(group.name(), "Role", "Permission")
	})
	rank := func(group *entity) int {
		switch {
		case strings.Contains(e.name(), group.name()):
			return 0
		case g.isTenant(group):
			return 2
		}
		return 1
	}
	slices.SortStableFunc(found, func(a, b *entity) int { return rank(a) - rank(b) })
	return found
}

// keyTo returns the column by which a row of e names one of parent.
func (g *guesser) keyTo(e, parent *entity) string {
	for _, l := range e.links {
		if l.relation == belongsTo && l.to == parent.model {
			return l.key
		}
	}
	for _, l := range parent.links {
		if l.relation == hasChildren && l.to == e.model && l.key != "" {
			return l.key
		}
	}
	return e.column(parent.name() + "ID")
}

func (g *guesser) guessTenant(e *entity) {
	const attribute = `policy.Attr("tenant")`
	if key := e.primaryKey(); g.isTenant(e) && key != "" && !e.owned {
		e.owned = true
		e.allow(`this is the tenant; your resolver puts the caller's in Attrs["tenant"]`, "Read", fmt.Sprintf("policy.Eq(%q, %s)", key, attribute))
	}
	if group := g.groups[e]; g.isTenant(e) || group != nil && g.isTenant(group) {
		return
	}
	for _, tenant := range strings.Fields(tenants) {
		if column := e.column(tenant + "ID"); column != "" {
			e.call(column+` is a tenant; your resolver puts the caller's in Attrs["tenant"]`, "Tenant(%q, %s)", column, attribute)
			return
		}
	}
}

func (g *guesser) guessOwner(e *entity) {
	if e == g.user {
		e.allow("these are the users, and they may see each other", "Read", "")
		if key := e.primaryKey(); key != "" {
			e.allow("users may change their own row", "Update", isCaller(key))
			e.deny("these fields give rights, so users may not set them; add any others that do", "policy.Create, policy.Update", givesRights)
		}
	} else if owner := g.ownerOf(e); owner != "" && g.groups[e] == nil {
		e.owned = true
		e.allow(owner+" is the owner, and holds what your resolver returns as the subject's ID", "FullControl", isCaller(owner))
	}
}

// guessParents lets rights pass from e to its children, and to e from its parents. It reports whether it found any.
func (g *guesser) guessParents(e *entity) (found bool) {
	for _, l := range e.links {
		parent, child, method := e, g.of(l.to), "Propagate"
		if l.relation == belongsTo {
			parent, child, method = child, e, "InheritFrom"
		}
		switch {
		case l.relation == manyToMany, l.key == "", !parent.owned, parent == g.user, child == g.user, g.groups[parent] != nil:
		case slices.Contains(child.parents, parent), parent != child && parent.descends(child):
		case parent.primaryKey() == "" || child.primaryKey() == "" && g.groups[child] == nil:
		case g.isTenant(parent) && g.groups[child] != parent && child.owned:
			// Everyone in a tenant may read it, which should not open what its users own.
		case l.relation == belongsTo && slices.ContainsFunc(parent.links, func(back *link) bool { return back.relation == hasChildren && back.to == child.model && back.key != "" }):
			// The parent's side says it.
		default:
			e.call(fmt.Sprintf("each %s has a parent %s, whose rights hold for it too", child.name(), parent.name()), "%s(%q)", method, l.name)
			child.parents, child.owned, found = append(child.parents, parent), true, true
		}
	}
	return found
}

// descends reports whether rights pass from other to e.
func (e *entity) descends(other *entity) bool {
	return slices.ContainsFunc(e.parents, func(p *entity) bool { return p == other || p != e && p.descends(other) })
}

func (e *entity) isText(column string) bool {
	c := e.columns[slices.IndexFunc(e.columns, func(c field) bool { return c.Name() == column })]
	basic, ok := c.Type().Underlying().(*types.Basic)
	return ok && basic.Info()&types.IsString != 0
}

func containsAny(name string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(name, word) })
}
