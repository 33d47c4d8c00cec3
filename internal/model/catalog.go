package model

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"sync"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/spec"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// Prefix starts the name of each of rowguard's own tables.
const Prefix = "rowguard_"

var (
	actionName = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9_.:-]{0,62}$`)
	plainName  = regexp.MustCompile(`^[a-z0-9_]{1,42}$`)
	oddLetters = regexp.MustCompile(`[^a-z0-9_]+`)
)

// Policy is what an application declares.
type Policy struct {
	Entities []*policy.Entity
	// Related are unprotected models to search for join tables.
	Related []any
	// Observe puts every entity in observe mode, and Observed these models.
	Observe  bool
	Observed []any
}

// Definition is what an entity declares.
type Definition = spec.Definition[policy.Permission, policy.Rule, policy.CheckFunc, policy.SQLCheckFunc]

// DefinitionOf looks inside an entity.
func DefinitionOf(e *policy.Entity) *Definition {
	return (*spec.Entity[policy.Permission, policy.Rule, policy.CheckFunc, policy.SQLCheckFunc])(e).Definition()
}

// Catalog is a resolved policy. It is not changed once it is in use.
type Catalog struct {
	Dialect dialect.Dialect
	// Entities are the protected tables, and Tables those and their join tables.
	Entities, Tables []*Table
	// Index finds the statements that need a closer look.
	Index *sqlscan.Index

	byName     map[string]*Table
	byBare     map[string][]*Table
	byType     map[reflect.Type]*Table
	relatives  map[string]*Table
	describing sync.Mutex
}

// Resolve checks a policy against its models, without touching the database.
func Resolve(db *gorm.DB, d dialect.Dialect, p Policy) (*Catalog, error) {
	c := &Catalog{Dialect: d, byName: map[string]*Table{}, byBare: map[string][]*Table{}, byType: map[reflect.Type]*Table{}}
	var (
		errs  []error
		roots []*schema.Schema
	)
	for _, e := range p.Entities {
		if e == nil {
			return nil, fmt.Errorf("%w: an entity is nil; make it with policy.Protect", policy.ErrInvalid)
		}
		errs = append(errs, c.protect(db, DefinitionOf(e)))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	for _, t := range c.Entities {
		t.Observed = p.Observe
		roots = append(roots, t.Schema)
	}
	for _, m := range p.Observed {
		t, err := c.Entity(m)
		if err != nil {
			return nil, err
		}
		t.Observed = true
	}
	for _, m := range p.Related {
		s, err := parse(db, m)
		if err != nil {
			return nil, err
		}
		roots = append(roots, s)
	}
	if err := c.findJoins(db, roots); err != nil {
		return nil, err
	}
	c.relate(db)
	for _, t := range c.Entities {
		for _, propagation := range t.declared.Propagations {
			errs = append(errs, c.propagate(t, propagation))
		}
	}
	for _, t := range c.Entities {
		errs = append(errs, t.setRules(), t.checkKeyless(c))
	}
	c.index()
	if err := errors.Join(append(errs, c.refuseCycles())...); err != nil {
		return c, err
	}
	return c, c.CheckRules(nil)
}

func parse(db *gorm.DB, model any) (*schema.Schema, error) {
	stmt := gorm.Statement{DB: db}
	if err := stmt.Parse(model); err != nil {
		return nil, fmt.Errorf("%w: %T is not a GORM model; pass a pointer to the struct: %w", policy.ErrInvalid, model, err)
	}
	return stmt.Schema, nil
}

func (c *Catalog) protect(db *gorm.DB, def *Definition) error {
	s, err := parse(db, def.Model)
	if err != nil {
		return err
	}
	t := newTable(db, c.Dialect, s)
	t.Protected, t.InstanceLevel, t.declared = true, def.InstanceLevel, def
	for _, other := range c.byBare[sqlscan.Fold(t.bare)] {
		if sqlscan.Fold(other.namespace) == sqlscan.Fold(t.namespace) {
			return t.Mistake("its table %s is already protected, as %s; declare each table once", t.Name, other.Label)
		}
	}
	switch {
	case Own(sqlscan.Fold(t.bare)):
		return t.Mistake("table names that start with %s are rowguard's own; rename the table", Prefix)
	case len(s.DBNames) == 0:
		return t.Mistake("it has no columns; give it exported fields")
	case len(def.Checks)+len(def.SQLChecks) > 1:
		return t.Mistake("it has more than one custom check; combine them into one Custom or one CustomSQL")
	case len(def.Checks) == 1:
		t.Check = def.Checks[0]
	case len(def.SQLChecks) == 1:
		t.SQLCheck = def.SQLChecks[0]
	}
	if len(def.Checks)+len(def.SQLChecks) == 1 && !t.Custom() {
		return t.Mistake("its custom check is nil; pass a function")
	}
	for _, action := range def.Actions {
		if !actionName.MatchString(string(action)) || t.Knows(action) == nil {
			return t.Mistake("%.80q cannot be an action; use a new name of up to 63 letters, digits and _.:- that starts with a letter", action)
		}
		t.Actions = append(t.Actions, action)
	}
	if t.Keyless = len(t.Key) == 0; t.Keyless {
		t.standIn()
	} else if t.InstanceLevel {
		t.Grants = dialect.Grants{Name: grantTable(t.Name), Table: t.Quoted, TableName: t.bare}
		for i, k := range t.Key {
			t.Grants.Columns = append(t.Grants.Columns, dialect.KeyColumn(i))
			t.Grants.KeyColumns = append(t.Grants.KeyColumns, c.Dialect.Quote(k.Field.DBName))
		}
	}
	c.add(t)
	c.Entities = append(c.Entities, t)
	c.byType[s.ModelType] = t
	return nil
}

// grantTable is part of the storage format. It leaves room for suffixes within
// PostgreSQL's 63 bytes, and no two tables share a result: only hashed names have a $.
func grantTable(table string) string {
	if plainName.MatchString(table) {
		return Prefix + "grants_" + table
	}
	sum := sha256.Sum256([]byte(table))
	return fmt.Sprintf("%sgrants_%.25s$%x", Prefix, oddLetters.ReplaceAllString(sqlscan.Fold(table), "_"), sum[:8])
}

func (t *Table) setRules() error {
	rules := t.declared.Rules
	if len(rules) > MaxRules {
		return t.Mistake("it has %d rules; the limit is %d", len(rules), MaxRules)
	}
	t.Rules, t.Tenants = nil, nil
	var errs []error
	for _, tenant := range t.declared.Tenants {
		own := tenantRules(tenant)
		wall, err := t.Resolve(own[0])
		if _, field := tenant.Value.(policy.Field); err == nil && (field || wall.Varies) {
			err = t.Mistake("the tenant in %s must come from the subject; give Tenant an Attr, or CurrentUser", tenant.Field)
		}
		if errs = append(errs, err); err == nil {
			rules, t.Tenants = slices.Concat(rules, own), append(t.Tenants, wall.Unless[0])
		}
	}
	for _, r := range rules {
		resolved, err := t.Resolve(r)
		switch {
		case err != nil:
			errs = append(errs, err)
		case r.Name != "" && slices.ContainsFunc(t.Rules, func(o *Rule) bool { return o.Name == r.Name }):
			errs = append(errs, t.Mistake("two rules are named %q; rename one", r.Name))
		default:
			t.Rules = append(t.Rules, resolved)
		}
	}
	return errors.Join(errs...)
}

func (c *Catalog) add(t *Table) {
	c.Tables = append(c.Tables, t)
	c.byName[t.Name] = t
	bare := sqlscan.Fold(t.bare)
	c.byBare[bare] = append(c.byBare[bare], t)
}

func (c *Catalog) index() {
	var names []string
	for _, t := range c.Tables {
		names = append(names, t.bare)
	}
	for name := range c.relatives {
		names = append(names, name)
	}
	c.Index = sqlscan.NewIndex(names, []string{Prefix})
}
