package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// Holds makes one decision depend on another, which is then written out inside it. This
// file refuses the sets of rules for which that would never end, or grow too large.

// holding is the decision on one permission of one entity.
type holding struct {
	table      *Table
	permission policy.Permission
}

// Parts lists the permissions that are decided one by one when p is asked for.
func Parts(p policy.Permission) []policy.Permission {
	if p == policy.FullControl {
		return []policy.Permission{policy.Create, policy.Update, policy.Delete}
	}
	return []policy.Permission{p}
}

// dependence counts the lookups in decisions.
type dependence struct {
	stored map[*Table][]*Rule
	sizes  map[holding]int
	// path is the decisions being counted, and through the rule by which each leads to the next, or nil.
	path    []holding
	through []*Rule
	fault   *fault
}

// fault is a mistake that several rules make together.
type fault struct {
	error
	rules []*Rule
}

// CheckRules refuses stored rules that, with those in code, have a cycle through Holds or too many lookups.
func (c *Catalog) CheckRules(stored map[*Table][]*Rule) error {
	if f := c.findFault(stored); f != nil {
		return f.error
	}
	return nil
}

func (c *Catalog) findFault(stored map[*Table][]*Rule) *fault {
	d := &dependence{stored: stored, sizes: map[holding]int{}}
	for _, t := range c.Entities {
		total := 0
		for _, r := range d.rules(t) {
			total += d.lookups(r, slices.Concat(r.When, r.Unless, r.After))
		}
		if d.fault == nil && total > MaxLookups {
			d.fault = &fault{error: t.Mistake("with each Holds written out, its rules look up related rows more than the limit of %d times; "+
				"combine rules, or use Propagate in place of Holds", MaxLookups)}
			for _, other := range c.Entities {
				d.fault.rules = append(d.fault.rules, slices.DeleteFunc(d.rules(other), func(r *Rule) bool { return !r.Varies })...)
			}
		}
		if d.fault != nil {
			break
		}
	}
	return d.fault
}

func (d *dependence) rules(t *Table) []*Rule { return slices.Concat(t.Rules, d.stored[t]) }

// lookups counts those in some conditions of r.
func (d *dependence) lookups(r *Rule, conditions []*Condition) (n int) {
	Walk(conditions, nil, func(c *Condition, _ []*Link) {
		if c.Link != nil {
			n++
		}
		if c.Op == policy.OpHolds {
			for _, p := range Parts(c.Permission) {
				n += 1 + d.size(holding{c.Table, p}, r)
			}
		}
	})
	return n
}

// size counts the lookups in a decision, which by leads to. It stops counting past the limit.
func (d *dependence) size(h holding, by *Rule) (n int) {
	if known, ok := d.sizes[h]; ok || d.fault != nil {
		return known
	}
	if start := slices.Index(d.path, h); start >= 0 {
		d.fault = cycle(d.path[start:], append(slices.Clone(d.through[start+1:]), by))
		return 0
	}
	d.path, d.through = append(d.path, h), append(d.through, by)
	t, p := h.table, h.permission
	for _, r := range d.rules(t) {
		if r.Varies && (r.Gives(p) || r.Takes(p)) {
			n += d.lookups(r, slices.Concat(r.When, r.Unless))
		}
	}
	for _, l := range t.Parents {
		if !l.Loops() && l.Passes(p) {
			n += 1 + d.size(holding{l.Parent, p}, nil)
		}
	}
	if t.Custom() && p != policy.Read && (p.Includes(policy.Read) || t.Knows(p) != nil) { // a check counts only where it allows Read too
		n += d.size(holding{t, policy.Read}, nil)
	}
	d.path, d.through = d.path[:len(d.path)-1], d.through[:len(d.through)-1]
	d.sizes[h] = min(n, MaxLookups+1)
	return d.sizes[h]
}

func cycle(path []holding, through []*Rule) *fault {
	var (
		f     fault
		steps []string
	)
	for i, h := range path {
		step := fmt.Sprintf("%s on %s", h.permission, h.table.Label)
		if r := through[i]; r != nil {
			by := r.Title()
			if h.permission == policy.Read && !r.Denies() && !slices.Contains(r.Permissions, policy.Read) {
				by += ", since what it allows includes read"
			}
			step, f.rules = step+" (by "+by+")", append(f.rules, r)
		}
		steps = append(steps, step)
	}
	f.error = path[0].table.Mistake("there is a cycle through Holds: %s depends on %s on %s again; "+
		"write out the condition in place of one Holds, or pass rights down a tree with Propagate",
		strings.Join(steps, " depends on "), path[0].permission, path[0].table.Label)
	return &f
}
