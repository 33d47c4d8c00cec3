package render

import (
	"reflect"
	"slices"
	"testing"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/tree"
)

// Two trees that differ in anything that render reads must not share a template. So a new field has to be
// either described or listed here with the reason why the text does not depend on it.
func TestEveryFieldOfAFixedNodeIsPartOfItsForm(t *testing.T) {
	exempt := []string{
		"Decision.Permission", // only a label
		"End.Join",            // End.End belongs to one join table
	}
	some := map[reflect.Type]any{
		reflect.TypeFor[*model.Table]():  &model.Table{},
		reflect.TypeFor[*model.Link]():   &model.Link{},
		reflect.TypeFor[*model.End]():    &model.End{},
		reflect.TypeFor[model.Columns](): model.Columns{{}},
		reflect.TypeFor[[]conn.Row]():    []conn.Row{{1}},
		reflect.TypeFor[[]expr]():        []expr{sqltext.Int(1)},
		reflect.TypeFor[[]tree.Node]():   []tree.Node{tree.True},
		reflect.TypeFor[tree.Node]():     tree.True,
	}
	for _, zero := range []tree.Node{tree.Not{}, tree.If{}, tree.Discounted{}, tree.Granted{}, tree.Parent{}, tree.End{}, tree.Decision{}} {
		n := reflect.New(reflect.TypeOf(zero)).Elem()
		formOf := func() string {
			var f form
			node, _ := reflect.TypeAssert[tree.Node](n)
			f.add(node)
			return string(f.text)
		}
		plain := formOf()
		var vary func(path string, v reflect.Value)
		vary = func(path string, v reflect.Value) {
			switch {
			case v.Kind() == reflect.Struct:
				for i := range v.NumField() {
					vary(path+"."+v.Type().Field(i).Name, v.Field(i))
				}
				return
			case v.Kind() == reflect.Bool:
				v.SetBool(true)
			case v.Kind() == reflect.String:
				v.SetString("x")
			case v.CanInt():
				v.SetInt(1)
			default:
				v.Set(reflect.ValueOf(some[v.Type()]))
			}
			if formOf() == plain != slices.Contains(exempt, path) {
				t.Errorf("%s: it must either change the form, or be exempt", path)
			}
			v.SetZero()
		}
		vary(n.Type().Name(), n)
	}
}
