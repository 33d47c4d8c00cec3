package property

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gorm.io/gorm"
)

// read is one question. Its answer is a list of texts, in any order.
type read struct {
	text  string
	model func(v *view) []string
	run   func(w *world, db *gorm.DB) ([]string, error)
}

type readKind struct {
	name string
	draw func(d dice, v *view) read
}

var readKinds = []readKind{
	{"list", drawList},
	{"page", drawPage},
	{"count", drawCount},
	{"first", drawFirst},
	{"join", drawJoin},
	{"subquery", drawSubquery},
	{"raw", drawRaw},
	{"association read", drawAssociationRead},
	{"Can", drawCan},
	{"Permissions", drawPermissions},
	{"CanAny", drawCanAny},
	{"Columns", drawColumns},
	{"Explain", drawExplain},
	{"route", drawRoute},
	{"acl principals", drawPrincipals},
}

func find(t *table, db *gorm.DB) ([]string, error) {
	list := t.buildAll(nil)
	err := db.Find(list).Error
	return t.texts(t.rowsIn(reflect.ValueOf(list))), err
}

func drawList(d dice, v *view) read {
	t := d.table()
	where := d.filter(v, t)
	return read{
		fmt.Sprintf("Find %v %v", t, where),
		func(v *view) []string { return t.texts(where.apply(v, t)) },
		func(_ *world, db *gorm.DB) ([]string, error) { return find(t, where.scope(db)) },
	}
}

func drawPage(d dice, v *view) read {
	t := pick(d, entities...)
	where, offset, limit := d.filter(v, t), d.IntN(2), 1+d.IntN(2)
	return read{
		fmt.Sprintf("Find %v %v offset %d limit %d", t, where, offset, limit),
		func(v *view) []string {
			rows := where.apply(v, t)
			slices.SortFunc(rows, func(a, b row) int {
				sign := 0
				for _, column := range t.key {
					next, _ := order(a[column], b[column])
					sign = cmp.Or(sign, next)
				}
				return sign
			})
			return t.texts(rows[min(offset, len(rows)):min(offset+limit, len(rows))])
		},
		func(_ *world, db *gorm.DB) ([]string, error) {
			return find(t, where.scope(db).Order(strings.Join(t.key, ", ")).Offset(offset).Limit(limit))
		},
	}
}

func drawCount(d dice, v *view) read {
	t := d.table()
	where := d.filter(v, t)
	return read{
		fmt.Sprintf("Count %v %v", t, where),
		func(v *view) []string { return []string{fmt.Sprint(len(where.apply(v, t)))} },
		func(_ *world, db *gorm.DB) ([]string, error) {
			var n int64
			err := where.scope(db.Model(t.empty())).Count(&n).Error
			return []string{fmt.Sprint(n)}, err
		},
	}
}

func drawFirst(d dice, v *view) read {
	t := d.table()
	key := d.stored(v.state, t).only(t.key...)
	return read{
		fmt.Sprintf("First %v %v", t, key),
		func(v *view) []string { return t.texts(byKey(t, key).apply(v, t)) },
		func(_ *world, db *gorm.DB) ([]string, error) {
			model := t.build(key)
			err := db.First(model).Error
			if errors.Is(err, gorm.ErrRecordNotFound) {
				return nil, nil
			}
			return t.texts(t.rowsIn(reflect.ValueOf(model))), err
		},
	}
}

// on is the condition by which h, a row of the relation's holder, names a.
func (rel *relation) on() string {
	var parts []string
	for i, column := range rel.toA {
		parts = append(parts, fmt.Sprintf("h.%s = a.%s", column, rel.a.key[i]))
	}
	if rel.polymorphic {
		parts = append(parts, "h.about_type = '"+rel.a.name+"'")
	}
	return strings.Join(parts, " AND ")
}

func keyText(t *table, alias string) string {
	var parts []string
	for _, column := range t.key {
		parts = append(parts, fmt.Sprintf("coalesce(CAST(%s.%s AS text), '-')", alias, column))
	}
	return strings.Join(parts, " || '/' || ")
}

// naming returns the visible rows of the relation's holder that name a.
func (v *view) naming(rel *relation, a row, unscoped bool) []row {
	return filter{anyOf: []row{rel.naming(a)}, unscoped: unscoped}.apply(v, rel.holder())
}

// joined is a join of the relation's a with its holder, as pairs of keys.
func (v *view) joined(rel *relation, kind string) (out []string) {
	h, paired := rel.holder(), map[ref]bool{}
	pair := func(a, held row) { out = append(out, a.text(rel.a.key)+" "+held.text(h.key)) }
	for _, a := range v.visible(rel.a, true) {
		matches := v.naming(rel, a, true)
		for _, held := range matches {
			paired[h.ref(held)] = true
			pair(a, held)
		}
		if len(matches) == 0 && (kind == "LEFT" || kind == "FULL") {
			pair(a, nil)
		}
	}
	for _, held := range v.visible(h, true) {
		if !paired[h.ref(held)] && (kind == "RIGHT" || kind == "FULL") {
			pair(nil, held)
		}
	}
	return out
}

func texts(db *gorm.DB) (out []string, err error) {
	err = db.Scan(&out).Error
	return out, err
}

func drawJoin(d dice, _ *view) read {
	rel, kind, raw := pick(d, relations...), pick(d, "INNER", "LEFT", "LEFT", "RIGHT", "FULL"), d.oneIn(2)
	pair := keyText(rel.a, "a") + " || ' ' || " + keyText(rel.holder(), "h")
	join := fmt.Sprintf("%s JOIN %v h ON %s", kind, rel.holder(), rel.on())
	return read{
		fmt.Sprintf("%v a %s, raw: %v", rel.a, join, raw),
		func(v *view) []string { return v.joined(rel, kind) },
		func(_ *world, db *gorm.DB) ([]string, error) {
			if raw {
				return texts(db.Raw(fmt.Sprintf("SELECT %s FROM %v a %s", pair, rel.a, join)))
			}
			return texts(db.Table(rel.a.name + " AS a").Select(pair).Joins(join))
		},
	}
}

func drawSubquery(d dice, _ *view) read {
	rel, built := pick(d, relations...), d.oneIn(2)
	return read{
		fmt.Sprintf("count %v h where %s for each of %v, built by GORM: %v", rel.holder(), rel.on(), rel.a, built),
		func(v *view) (out []string) {
			for _, a := range v.visible(rel.a, true) {
				out = append(out, fmt.Sprint(a.text(rel.a.key), " ", len(v.naming(rel, a, true))))
			}
			return out
		},
		func(_ *world, db *gorm.DB) ([]string, error) {
			var inner any = gorm.Expr(fmt.Sprintf("SELECT count(*) FROM %v h WHERE %s", rel.holder(), rel.on()))
			if built {
				inner = db.Table(rel.holder().name + " AS h").Select("count(*)").Where(rel.on())
			}
			return texts(db.Table(rel.a.name+" AS a").Select(keyText(rel.a, "a")+" || ' ' || (?)", inner))
		},
	}
}

func drawRaw(d dice, _ *view) read {
	first, second, level := pick(d, entities...), d.table(), d.level()
	text := fmt.Sprintf(pick(d,
		"SELECT %s FROM %v x WHERE level = ? OR level IS NULL UNION ALL SELECT %s FROM %v y",
		"WITH c AS (SELECT %s AS k FROM %v x WHERE coalesce(level = ?, true)) SELECT k FROM c UNION ALL SELECT %s FROM (SELECT * FROM %v) y",
	), "'x ' || "+keyText(first, "x"), first, "'y ' || "+keyText(second, "y"), second)
	return read{
		fmt.Sprint(text, " with ", level),
		func(v *view) (out []string) {
			for _, r := range (filter{anyOf: []row{{"level": level}, {"level": nil}}, unscoped: true}).apply(v, first) {
				out = append(out, "x "+r.text(first.key))
			}
			for _, r := range v.visible(second, true) {
				out = append(out, "y "+r.text(second.key))
			}
			return out
		},
		func(_ *world, db *gorm.DB) ([]string, error) { return texts(db.Raw(text, level)) },
	}
}

// loaded returns the live rows of an association that the subject sees.
func (v *view) loaded(a association, owner row) (out []row) {
	for _, r := range v.visible(a.target(), false) {
		if len(filter{anyOf: []row{a.tying(owner, r)}}.apply(v, a.holder())) > 0 {
			out = append(out, r)
		}
	}
	return out
}

func drawAssociationRead(d dice, _ *view) read {
	a := pick(d, associations()...)
	// A has-one that several rows claim loads any one of them.
	form := either(a.single() && !a.belongsTo(), "Find", pick(d, "Preload", "Find", either(a.belongsTo(), "Joins", "Preload")))
	return read{
		fmt.Sprint(form, " ", a),
		func(v *view) (out []string) {
			for _, owner := range v.visible(a.owner(), false) {
				out = append(out, fmt.Sprint(owner.text(a.owner().key), slices.Sorted(slices.Values(a.target().texts(v.loaded(a, owner))))))
			}
			return out
		},
		func(_ *world, db *gorm.DB) (out []string, err error) {
			list := a.owner().buildAll(nil)
			query := map[string]func(string, ...any) *gorm.DB{"Preload": db.Preload, "Joins": db.Joins, "Find": func(string, ...any) *gorm.DB { return db }}[form]
			if err := query(a.field()).Find(list).Error; err != nil {
				return nil, err
			}
			for _, owner := range reflect.ValueOf(list).Elem().Seq2() {
				related := owner.FieldByName(a.field())
				if form == "Find" {
					related = reflect.ValueOf(a.target().buildAll(nil))
					err = errors.Join(err, db.Model(owner.Addr().Interface()).Association(a.field()).Find(related.Interface()))
				}
				key := a.owner().rowsIn(owner)[0].text(a.owner().key)
				out = append(out, fmt.Sprint(key, slices.Sorted(slices.Values(a.target().texts(a.target().rowsIn(related))))))
			}
			return out, err
		},
	}
}
