package acl

import (
	"slices"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// maxAncestors is the most rows above one row that Holders looks at.
const maxAncestors = 5000

// Holder is a principal that has, or may have, access to a row.
type Holder struct {
	Principal policy.Principal `json:"principal"`
	// Permissions are all that Can gives a subject with this principal, its stored
	// memberships and nothing else, or gives the user as the [Directory] has them.
	// They are empty if every source is conditional.
	Permissions policy.Permissions `json:"permissions"`
	// Sources name this principal itself. Its groups and roles are holders of their own.
	Sources []Source `json:"sources"`
}

// Source is where a holder's permissions come from.
type Source struct {
	// Kind is KindGrant, KindRule or KindCustom. It is KindParent when the source
	// is on or above a row that the one who asks cannot read.
	Kind Kind `json:"kind"`
	// Permissions are what it gives on the row asked about, with FullControl as its parts.
	Permissions policy.Permissions `json:"permissions"`
	// Conditional is set when it gives them only to some subjects with the
	// principal, or to none: that depends on their ID, attributes, a custom check or a Deny.
	Conditional bool `json:"conditional,omitempty"`
	// Name is the rule's.
	Name      string    `json:"name,omitempty"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Path leads up to the row that has the source. It is empty for the row itself.
	Path []Hop `json:"path,omitempty"`
}

// Hop is a step from a row to a parent.
type Hop struct {
	Association string `json:"association"`
	// Row is nil for a parent that the one who asks cannot read. The path then ends.
	Row *Ref `json:"row,omitempty"`
}

// HolderQuery pages the holders of a row.
type HolderQuery struct {
	// After is the Next of the previous [Page], and Limit the size of this one.
	After string
	Limit int
}

// Holders lists who has access to row, and from where, sorted by principal. These
// are the principals that grants and rules name, on the row and above it, and the users,
// groups and roles that a rule looks for in a field: of those rows, or through Has of related
// rows that the one who asks may read. Whom a Deny is sure to stop is left out.
// It is for the row's owners, administrators and the system.
func Holders(tx *gorm.DB, row any, q HolderQuery) (Page[Holder], error) {
	return read(tx, func(s *session) (page Page[Holder], err error) {
		position, size, err := paging(q.After, q.Limit, 1)
		if err != nil {
			return page, err
		}
		t, key, err := s.ownedRow(row)
		if err != nil {
			return page, err
		}
		v, err := s.survey(t, key)
		if err != nil {
			return page, err
		}
		var last policy.Principal
		if position != nil {
			last = policy.Principal(position[0])
		}
		holders, err := v.holdersAfter(last, size+1)
		return pageOf(holders, size, func(h Holder) []string { return []string{string(h.Principal)} }), err
	})
}

// ways tells, for each permission, from which rows it can reach the row asked about, and by which last step.
type ways map[policy.Permission]map[*node]descent

type descent struct {
	link  *model.Link
	child *node
}

// waysDown finds shortest ways that lead only through rows that are open for the permission.
func (l *lineage) waysDown(permissions []policy.Permission, open func(*node, policy.Permission) bool) ways {
	w := ways{}
	for _, p := range permissions {
		if !open(l.root(), p) {
			continue
		}
		w[p] = map[*node]descent{l.root(): {}}
		for queue := []*node{l.root()}; len(queue) > 0; queue = queue[1:] {
			for _, b := range queue[0].branches {
				for _, parent := range b.parents {
					if !w.from(parent, p) && b.link.Passes(p) && open(parent, p) {
						w[p][parent], queue = descent{b.link, queue[0]}, append(queue, parent)
					}
				}
			}
		}
	}
	return w
}

func (w ways) from(n *node, p policy.Permission) bool {
	_, ok := w[p][n]
	return ok
}

// path leads up to n. It stops at the first row that is not visible, and then reports so.
func (w ways) path(n *node, p policy.Permission) (path []Hop, hidden bool) {
	for step := w[p][n]; step.link != nil; n, step = step.child, w[p][step.child] {
		if n.visible {
			path = append(path, Hop{step.link.Name, refTo(n.table, n.key)})
		} else {
			path, hidden = []Hop{{Association: step.link.Name}}, true
		}
	}
	slices.Reverse(path)
	return path, hidden
}

// addSource notes that a source on n gives p by way of w.
func (h *Holder) addSource(source Source, n *node, p policy.Permission, w ways) {
	var hidden bool
	if source.Path, hidden = w.path(n, p); hidden {
		source = Source{Kind: KindParent, Conditional: source.Conditional, Path: source.Path}
	}
	i := slices.IndexFunc(h.Sources, source.same)
	if i < 0 {
		i, h.Sources = len(h.Sources), append(h.Sources, source)
	}
	if !h.Sources[i].Permissions.Has(p) {
		h.Sources[i].Permissions = append(h.Sources[i].Permissions, p)
	}
}

func (s Source) same(o Source) bool {
	return s.Kind == o.Kind && s.Conditional == o.Conditional && s.Name == o.Name && s.ExpiresAt.Equal(o.ExpiresAt) &&
		slices.EqualFunc(s.Path, o.Path, func(a, b Hop) bool {
			return a.Association == b.Association && (a.Row == b.Row || a.Row != nil && b.Row != nil && slices.Equal(a.Row.Key, b.Row.Key))
		})
}
