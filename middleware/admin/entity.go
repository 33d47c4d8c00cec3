package admin

import (
	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// entity describes a protected model, to the API and to the templates.
type entity struct {
	Name          string              `json:"name"`
	Model         string              `json:"model"`
	Key           []string            `json:"key"`
	Fields        []field             `json:"fields"`
	Permissions   []policy.Permission `json:"permissions"`
	InstanceLevel bool                `json:"instance_level"`
	CustomCheck   bool                `json:"custom_check"`
	Observed      bool                `json:"observed"`
	Parents       []parent            `json:"parents"`
}

type field struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

type parent struct {
	Entity      string              `json:"entity"`
	Association string              `json:"association"`
	Only        []policy.Permission `json:"only,omitempty"`
}

func describe(t *model.Table) entity {
	e := entity{
		Name: t.Name, Model: t.Label, Permissions: t.Permissions(), Key: []string{}, Parents: []parent{},
		InstanceLevel: t.InstanceLevel, CustomCheck: t.Custom(), Observed: t.Observed,
	}
	for _, f := range t.Schema.PrimaryFields {
		e.Key = append(e.Key, f.Name)
	}
	for _, name := range t.FieldNames() {
		e.Fields = append(e.Fields, field{name, typeOf(t, name)})
	}
	for _, l := range t.Parents {
		e.Parents = append(e.Parents, parent{l.Parent.Name, l.Name, l.Only})
	}
	return e
}

// The types of field whose constants are not JSON strings.
const (
	integer = "integer"
	number  = "number"
	boolean = "boolean"
)

// typeOf is the API's name for the type of a field or column. It is empty if there is no such field, or t is nil.
func typeOf(t *model.Table, name string) string {
	if t == nil {
		return ""
	}
	f := t.Schema.LookUpField(name)
	if f == nil || f.DBName == "" {
		return ""
	}
	switch t.Column(f.DBName).Type.Kind {
	case dialect.Int:
		return integer
	case dialect.Float:
		return number
	case dialect.Bool:
		return boolean
	case dialect.Text:
		return "text"
	case dialect.Time:
		return "time"
	case dialect.UUID:
		return "uuid"
	default:
		return "other"
	}
}

func (v *visit) entities() []entity {
	var all []entity
	for _, t := range v.catalog.Entities {
		all = append(all, describe(t))
	}
	return all
}

func listEntities(v *visit) (acl.Page[entity], error) { return whole(v.entities(), nil) }

func (v *visit) entitiesPage() error {
	rules, err := v.rulesByEntity(nil)
	return v.render("entities", "Entities", struct {
		Diagram diagram
		Rules   map[string][]acl.StoredRule
	}{draw(v.catalog.Entities), rules}, err)
}
