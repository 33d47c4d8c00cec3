package admin

import (
	"slices"

	"github.com/rowguard/rowguard/internal/model"
)

// choice is an option of a list, or a checkbox.
type choice struct {
	Value, Label, Type string
	Chosen             bool
}

// choose marks the chosen values, and adds those that are not on offer: dropping
// one that the models have outgrown would change the rule unseen.
func choose(offered []choice, chosen ...string) []choice {
	for _, value := range chosen {
		if i := slices.IndexFunc(offered, func(c choice) bool { return c.Value == value }); i >= 0 {
			offered[i].Chosen = true
		} else if value != "" {
			offered = append(offered, choice{Value: value, Label: value + " (unknown)", Chosen: true})
		}
	}
	return offered
}

// permissionChoices offers the permissions of t, which may be nil.
func permissionChoices(t *model.Table, chosen ...string) (offered []choice) {
	if t != nil {
		for _, p := range each(t.Permissions(), spell) {
			offered = append(offered, choice{Value: p, Label: p})
		}
	}
	return choose(offered, chosen...)
}

// fieldChoices offers the fields of t, which may be nil. One that is chosen by the name of its column keeps that name.
func fieldChoices(t *model.Table, chosen ...string) (offered []choice) {
	if t != nil {
		for _, name := range t.FieldNames() {
			option := choice{Value: name, Label: name, Type: typeOf(t, name)}
			if i := slices.IndexFunc(chosen, func(c string) bool { return t.Schema.LookUpField(c) == t.Schema.LookUpField(name) }); i >= 0 {
				option.Value = chosen[i]
			}
			offered = append(offered, option)
		}
	}
	return choose(offered, chosen...)
}

// boxes is a row of checkboxes. Order is how the stored rule lists their values, which checkboxes forget.
type boxes struct{ Checked, Order []string }

// values are those that are checked: in the old order, and then the new ones.
func (b boxes) values() []string {
	values := slices.DeleteFunc(slices.Clone(b.Order), func(value string) bool { return !slices.Contains(b.Checked, value) })
	for _, value := range b.Checked {
		if !slices.Contains(b.Order, value) {
			values = append(values, value)
		}
	}
	return values
}
