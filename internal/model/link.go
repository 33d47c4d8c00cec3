package model

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/spec"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/policy"
)

// Holder says where a link between two rows is stored.
type Holder int

// The places of a link.
const (
	OnChild Holder = iota
	OnParent
	InJoin
)

// Link is a relation along which rights pass from Parent to Child, or by which a Has on Child reads Parent.
type Link struct {
	// Name is the association that declared it, as "Project.Documents".
	Name          string
	Parent, Child *Table
	Holder        Holder
	// ParentColumns equal ChildColumns, or for InJoin they equal ViaParent and
	// ChildColumns equal ViaChild.
	ParentColumns, ChildColumns Columns
	Via                         *Table
	ViaParent, ViaChild         Columns
	// Tag, on the holder's row, must equal TagValue. It is set for a polymorphic relation.
	Tag      *Column
	TagValue string
	// Only caps what passes. It is nil when everything does.
	Only []policy.Permission

	// through keeps the results of Through, since cached SQL knows a link by its address.
	through sync.Map
	// short is set on such a result.
	short bool
}

// Loops reports whether the link is between rows of one entity.
func (l *Link) Loops() bool { return l.Parent == l.Child }

// Passes reports whether holding p on the parent gives p on the child.
func (l *Link) Passes(p policy.Permission) bool {
	return l.Only == nil || slices.ContainsFunc(l.Only, func(q policy.Permission) bool { return q.Includes(p) })
}

// Needs lists what a subject must hold on an existing row to make it a child.
func (l *Link) Needs() []policy.Permission {
	if l.Only == nil {
		return []policy.Permission{policy.Owner}
	}
	return l.Only
}

// OnChildRow lists the child's columns that decide whether it is linked.
func (l *Link) OnChildRow() Columns { return l.withTag(l.ChildColumns, OnChild) }

// OnParentRow lists the parent's columns that decide whether it is linked.
func (l *Link) OnParentRow() Columns { return l.withTag(l.ParentColumns, OnParent) }

func (l *Link) withTag(columns Columns, holder Holder) Columns {
	if l.Tag != nil && l.Holder == holder {
		return append(slices.Clip(columns), l.Tag)
	}
	return columns
}

func (l *Link) same(o *Link) bool {
	return l.Parent == o.Parent && l.Child == o.Child && l.Via == o.Via && l.TagValue == o.TagValue &&
		slices.Equal(l.OnParentRow(), o.OnParentRow()) && slices.Equal(l.OnChildRow(), o.OnChildRow()) && slices.Equal(l.ViaParent, o.ViaParent)
}

// propagate resolves one declaration on t, and connects both ends.
func (c *Catalog) propagate(t *Table, p spec.Propagation[policy.Permission]) error {
	relations := associations(t.Schema)
	rel := relations[p.Association]
	if rel == nil {
		return t.Mistake("there is no association %q to pass rights along; use one of [%s]",
			p.Association, strings.Join(slices.Sorted(maps.Keys(relations)), ", "))
	}
	far := c.byName[rel.FieldSchema.Table]
	if far == nil || !far.Protected {
		return t.Mistake("association %s leads to %s, which is not protected; add policy.Protect(&%[2]s{})", rel.Name, rel.FieldSchema.Name)
	}
	var via *Table
	if rel.JoinTable != nil {
		via = c.byName[rel.JoinTable.Table]
	}
	l, err := link(t, far, via, rel)
	if err != nil {
		return err
	}
	if p.Inherit {
		l.reverse()
	}
	for _, only := range p.Only {
		if err := l.Child.Knows(only); err != nil {
			return err
		}
	}
	if len(p.Only) > 0 && !slices.Contains(p.Only, policy.Owner) {
		l.Only = slices.Compact(slices.Sorted(slices.Values(p.Only)))
	}
	if i := slices.IndexFunc(l.Child.Parents, l.same); i >= 0 {
		if earlier := l.Child.Parents[i]; !slices.Equal(earlier.Only, l.Only) {
			return t.Mistake("%s and %s declare one relation with different caps; keep one of them", earlier.Name, l.Name)
		}
		return nil
	}
	l.Child.Parents = append(l.Child.Parents, l)
	l.Parent.Children = append(l.Parent.Children, l)
	if l.Via != nil {
		l.Via.Carries = append(l.Via.Carries, l)
	}
	return nil
}

// associations leaves out the back references that GORM adds for its own use.
func associations(s *schema.Schema) map[string]*schema.Relationship {
	s.Relationships.Mux.RLock()
	defer s.Relationships.Mux.RUnlock()
	relations := maps.Clone(s.Relationships.Relations)
	maps.DeleteFunc(relations, func(name string, rel *schema.Relationship) bool { return name != rel.Name })
	return relations
}

// link describes rel as a link from near, which declares it, to far. via is its join table, if it has one.
func link(near, far, via *Table, rel *schema.Relationship) (*Link, error) {
	l := &Link{Name: near.Label + "." + rel.Name, Parent: near, Child: far}
	if rel.JoinTable != nil {
		l.Holder, l.Via = InJoin, via
		l.ParentColumns, l.ViaParent = sideOf(rel, true, near, l.Via)
		l.ChildColumns, l.ViaChild = sideOf(rel, false, far, l.Via)
	} else if rel.Type == schema.BelongsTo {
		l.Holder = OnParent
		l.ChildColumns, l.ParentColumns = sideOf(rel, false, far, near)
	} else {
		l.ParentColumns, l.ChildColumns = sideOf(rel, true, near, far)
	}
	columns := slices.Concat(l.ParentColumns, l.ChildColumns, l.ViaParent, l.ViaChild)
	if poly := rel.Polymorphic; poly != nil {
		l.Tag, l.TagValue = far.Column(poly.PolymorphicType.DBName), poly.Value
		columns = append(columns, l.Tag)
	}
	if len(columns) == 0 || slices.Contains(columns, nil) {
		return nil, near.Mistake("association %s uses a column that the protected model %s lacks; add the field to it", rel.Name, far.Label)
	}
	return l, nil
}

// sideOf returns the referenced columns of one end of rel, and the columns of holder that name them.
func sideOf(rel *schema.Relationship, own bool, end, holder *Table) (referenced, naming Columns) {
	for _, ref := range rel.References {
		if ref.PrimaryKey != nil && ref.OwnPrimaryKey == own {
			referenced = append(referenced, end.Column(ref.PrimaryKey.DBName))
			naming = append(naming, holder.Column(ref.ForeignKey.DBName))
		}
	}
	return referenced, naming
}

func (l *Link) reverse() {
	l.Parent, l.Child = l.Child, l.Parent
	l.ParentColumns, l.ChildColumns = l.ChildColumns, l.ParentColumns
	l.ViaParent, l.ViaChild = l.ViaChild, l.ViaParent
	if l.Holder != InJoin {
		l.Holder = OnChild + OnParent - l.Holder
	}
}

// refuseCycles allows an entity to give to itself, and no longer cycle.
func (c *Catalog) refuseCycles() error {
	done := map[*Table]bool{}
	var walk func(t *Table, path []*Link) error
	walk = func(t *Table, path []*Link) error {
		if start := slices.IndexFunc(path, func(l *Link) bool { return l.Parent == t }); start >= 0 {
			var names []string
			for _, l := range path[start:] {
				names = append(names, l.Name)
			}
			return t.Mistake("rights would pass in a cycle between entities, through %s; remove one of these", strings.Join(names, ", "))
		}
		for _, l := range t.Children {
			if l.Loops() || done[l.Child] {
				continue
			}
			if err := walk(l.Child, append(path, l)); err != nil {
				return err
			}
		}
		done[t] = true
		return nil
	}
	for _, t := range c.Entities {
		if err := walk(t, nil); err != nil {
			return err
		}
	}
	return nil
}

// Reference is columns of one table that name a row of another.
type Reference struct {
	From, To Columns
	Table    *Table
}

// References lists the ways in which a row of t names its parents, children or
// ends. A polymorphic link is left out, since it names rows of several tables.
func (t *Table) References() []Reference {
	var all []Reference
	for _, l := range t.Parents {
		if l.Holder == OnChild && l.Tag == nil {
			all = append(all, Reference{l.ChildColumns, l.ParentColumns, l.Parent})
		}
	}
	for _, l := range t.Children {
		if l.Holder == OnParent && l.Tag == nil {
			all = append(all, Reference{l.ParentColumns, l.ChildColumns, l.Child})
		}
	}
	for _, e := range t.Ends {
		all = append(all, Reference{e.Via, e.Columns, e.Table})
	}
	return all
}

// Naming lists the columns by which a row of t names its parents, children or ends.
func (t *Table) Naming() Columns {
	var columns Columns
	for _, l := range t.Parents {
		if l.Holder == OnChild {
			columns = columns.With(l.OnChildRow()...)
		}
	}
	for _, l := range t.Children {
		if l.Holder == OnParent {
			columns = columns.With(l.OnParentRow()...)
		}
	}
	for _, e := range t.Ends {
		columns = columns.With(e.Via...)
	}
	return columns
}

// Reversible reports whether the link joins the same rows whichever side of a
// comparison each is on. SQLite takes the collation from the left.
func (l *Link) Reversible() bool {
	return l.ChildColumns[0].Type.Kind == dialect.Int && len(l.ChildColumns) == 1 && l.Via == nil ||
		!l.Parent.Collates() && !l.Child.Collates() && !l.Via.Collates()
}

// Direct reports whether the link is one column of the child, such that a value
// compared with that column can as well be compared with the parent's.
func (l *Link) Direct() bool {
	return l.Holder == OnChild && len(l.ChildColumns) == 1 && l.ChildColumns[0].Type == l.ParentColumns[0].Type && l.Reversible()
}

// Tied reports whether a foreign key makes sure that the row which the link's holder names exists. For a join table that is the parent.
func (l *Link) Tied() bool {
	holder, naming, named, referenced := l.Child, l.ChildColumns, l.Parent, l.ParentColumns
	switch l.Holder {
	case OnParent:
		holder, naming, named, referenced = l.Parent, l.ParentColumns, l.Child, l.ChildColumns
	case InJoin:
		holder, naming = l.Via, l.ViaParent
	}
	if holder.Stored == nil || named.Stored == nil || len(naming) != 1 || l.short {
		return false
	}
	return holder.Stored.Always[naming[0].Name] == dialect.Referenced{Table: sqlscan.Name{Schema: named.Stored.Schema, Table: named.Bare().Table}, Column: referenced[0].Name}
}

// Through returns a link from the parents of next straight to the children of l, or nil
// if that might join other rows than the two links do. next leads on from the parents of l.
func (l *Link) Through(next *Link) *Link {
	between := l.Parent
	if l.short || !l.Direct() || l.Tag != nil || between.SoftDelete != nil || next.Holder == OnChild || next.Tag != nil ||
		!slices.Equal(next.ChildColumns, l.ParentColumns) || !slices.Contains([]dialect.Kind{dialect.Int, dialect.UUID}, l.ChildColumns[0].Type.Kind) ||
		!l.Tied() && (next.Holder != OnParent || !next.Tied()) {
		return nil
	}
	kept, ok := l.through.Load(next)
	if !ok {
		short := &Link{
			Name: l.Name + " and " + next.Name, Parent: next.Parent, Child: l.Child, ParentColumns: next.ParentColumns, ChildColumns: l.ChildColumns,
			Via: next.Via, ViaParent: next.ViaParent, ViaChild: next.ViaChild, short: true,
		}
		if short.Via != nil {
			short.Holder = InJoin
		}
		kept, _ = l.through.LoadOrStore(next, short)
	}
	short, _ := kept.(*Link)
	return short
}

// Collates reports whether a column may have a collation that counts only on the left of a comparison. t may be nil.
func (t *Table) Collates() bool { return t != nil && t.Stored != nil && t.Stored.Collates }
