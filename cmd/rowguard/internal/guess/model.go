// Package guess writes a first policy from the names and associations of an application's models.
package guess

import (
	"go/ast"
	"go/types"
	"reflect"
	"slices"
	"strings"

	"golang.org/x/tools/go/types/typeutil"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/graph"
	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

// model is a struct that GORM stores.
type model struct {
	named   *types.Named
	columns []field
	links   []*link
}

func (m *model) name() string { return m.named.Obj().Name() }

// field is a field of a model, or of a struct that it embeds.
type field struct {
	*types.Var
	settings map[string]string
}

type relation int

const (
	belongsTo relation = iota
	hasChildren
	manyToMany
)

// link is an association.
type link struct {
	name     string
	relation relation
	to       *model
	// key is the foreign key's field: on this model if it belongs to the other, and else on the other.
	key string
}

func (m *model) column(names ...string) string {
	for _, name := range names {
		for _, c := range m.columns {
			if strings.EqualFold(c.Name(), name) {
				return c.Name()
			}
		}
	}
	return ""
}

func (m *model) primaryKey() string {
	keys := slices.DeleteFunc(slices.Clone(m.columns), func(c field) bool { return !c.isKey() })
	switch len(keys) {
	case 0:
		return m.column("ID")
	case 1:
		return keys[0].Name()
	}
	return ""
}

func (f field) isKey() bool { return f.has("primarykey") || f.has("primary_key") }

func (f field) has(setting string) bool {
	_, ok := f.settings[setting]
	return ok
}

// finder collects models.
type finder struct {
	*load.Program
	models []*model
}

// findModels returns the structs that the application migrates or writes, and those associated with them.
func findModels(p *load.Program) []*model {
	f := &finder{Program: p}
	var marked, embedded []*types.Named
	for _, file := range p.Files {
		for n := range ast.Preorder(file.Syntax) {
			if file.Test {
				break
			}
			switch n := n.(type) {
			case *ast.CallExpr:
				f.addArguments(n)
			case *ast.TypeSpec:
				named := f.structOf(p.Info.TypeOf(n.Name))
				if named == nil {
					continue
				}
				if slices.ContainsFunc(fieldsOf(named, 0), field.isKey) {
					marked = append(marked, named)
				}
				for v := range named.Underlying().(*types.Struct).Fields() {
					if v.Embedded() {
						embedded = append(embedded, graph.NamedOf(v.Type()))
					}
				}
			}
		}
	}
	// A struct with a key is a model too, unless it is the base of others, or a model with more fields for a report.
	for _, named := range marked {
		extends := slices.ContainsFunc(slices.Collect(named.Underlying().(*types.Struct).Fields()), func(v *types.Var) bool {
			return v.Embedded() && slices.ContainsFunc(f.models, func(m *model) bool { return m.named == graph.NamedOf(v.Type()) })
		})
		if !extends && !slices.Contains(embedded, named) {
			f.add(named)
		}
	}
	slices.SortStableFunc(f.models, func(a, b *model) int { return strings.Compare(a.name(), b.name()) })
	return f.models
}

func (f *finder) addArguments(call *ast.CallExpr) {
	fn, ok := typeutil.Callee(f.Info, call).(*types.Func)
	if !ok || graph.PathOf(fn) != graph.GORM {
		return
	}
	switch fn.Name() {
	case "AutoMigrate", "CreateTable", "Model", "Create", "CreateInBatches", "Save", "FirstOrCreate", "Delete":
		for _, arg := range call.Args {
			f.add(f.structOf(f.Info.TypeOf(arg)))
		}
	case "G":
		if named := graph.NamedOf(f.Info.TypeOf(call)); named != nil && named.TypeArgs().Len() == 1 {
			if m := f.structOf(named.TypeArgs().At(0)); m != nil && (&model{columns: fieldsOf(m, 0)}).primaryKey() != "" {
				f.add(m)
			}
		}
	}
}

// structOf returns the application's package-level struct that t is, points to or lists.
func (f *finder) structOf(t types.Type) *types.Named {
	for range 3 {
		if t == nil {
			break
		}
		if container, ok := t.Underlying().(interface{ Elem() types.Type }); ok {
			t = container.Elem()
		}
	}
	named, ok := types.Unalias(t).(*types.Named)
	if !ok || named.TypeParams().Len() > 0 || named.Obj().Pkg() == nil || named.Obj().Parent() != named.Obj().Pkg().Scope() ||
		!slices.ContainsFunc(f.Files, func(file *load.File) bool { return file.Package == named.Obj().Pkg() }) {
		return nil
	}
	if _, ok := named.Underlying().(*types.Struct); !ok {
		return nil
	}
	return named
}

func (f *finder) add(named *types.Named) *model {
	if named == nil {
		return nil
	}
	if i := slices.IndexFunc(f.models, func(m *model) bool { return m.named == named }); i >= 0 {
		return f.models[i]
	}
	m := &model{named: named}
	f.models = append(f.models, m)
	var associations []field
	for _, c := range fieldsOf(named, 0) {
		to := f.structOf(c.Type())
		if to != nil && !c.has("serializer") && !c.has("type") && types.NewMethodSet(types.NewPointer(to)).Lookup(nil, "Scan") == nil {
			associations = append(associations, c)
		} else {
			m.columns = append(m.columns, c)
		}
	}
	for _, c := range associations {
		m.links = append(m.links, m.linkOf(c, f.add(f.structOf(c.Type()))))
	}
	return m
}

// linkOf follows GORM's conventions for foreign keys.
func (m *model) linkOf(c field, to *model) *link {
	l := &link{name: c.Name(), to: to, relation: hasChildren}
	_, list := c.Type().Underlying().(*types.Slice)
	given := strings.ReplaceAll(c.settings["foreignkey"], "_", "")
	own := m.column(c.Name() + "ID")
	if given != "" {
		own = m.column(given)
	}
	switch {
	case c.has("many2many"):
		l.relation = manyToMany
	case !list && own != "" && own != m.primaryKey():
		l.relation, l.key = belongsTo, own
	default:
		l.key = to.column(given, c.settings["polymorphic"]+"ID", m.name()+"ID")
		if given == "" && !c.has("polymorphic") {
			l.key = to.column(m.name() + "ID")
		}
	}
	return l
}

func fieldsOf(t types.Type, depth int) []field {
	s, ok := t.Underlying().(*types.Struct)
	if !ok || depth > 5 {
		return nil
	}
	var fields []field
	for i := range s.NumFields() {
		c := field{s.Field(i), map[string]string{}}
		for setting := range strings.SplitSeq(reflect.StructTag(s.Tag(i)).Get("gorm"), ";") {
			name, value, _ := strings.Cut(setting, ":")
			c.settings[strings.ToLower(strings.TrimSpace(name))] = strings.TrimSpace(value)
		}
		switch named := graph.NamedOf(c.Type()); {
		case c.has("-") && c.settings["-"] != "migration", !c.Exported():
		case named != nil && (c.Embedded() || c.has("embedded")):
			fields = append(fields, fieldsOf(named, depth+1)...)
		default:
			fields = append(fields, c)
		}
	}
	return fields
}
