package admin

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/schema"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/model"
)

// This file has the only reads of the application's rows. They are ordinary GORM
// queries made as the administrator, so the guard filters them.

// namedRow is a row with the name by which people know it, if it has one.
type namedRow struct {
	acl.Ref
	Name string
}

// nameField is the one field besides the key that the page shows, or nil. Others
// may hold what the application shows to nobody, such as a password's hash. In
// observe mode reads are not filtered, so there is none.
func nameField(t *model.Table) *schema.Field {
	if t.Observed {
		return nil
	}
	for _, name := range []string{"Name", "Title", "DisplayName", "Label", "Subject", "Username", "Slug"} {
		if f := t.Schema.FieldsByName[name]; f != nil && f.Readable && typeOf(t, name) == "text" && f.IndirectFieldType.Kind() == reflect.String {
			return f
		}
	}
	return nil
}

func columnOf(f *schema.Field) clause.Column {
	return clause.Column{Table: clause.CurrentTable, Name: f.DBName}
}

// readRows runs query for the keys and names of t's rows, in key order.
func readRows(query *gorm.DB, t *model.Table) ([]namedRow, error) {
	query = query.Session(&gorm.Session{SkipHooks: true}).Model(t.New())
	var columns []clause.Column
	for _, c := range t.Key {
		columns = append(columns, columnOf(c.Field))
		query = query.Order(clause.OrderByColumn{Column: columnOf(c.Field)})
	}
	name := nameField(t)
	if name != nil && !name.PrimaryKey {
		columns = append(columns, columnOf(name))
	}
	found := reflect.New(reflect.SliceOf(t.Schema.ModelType))
	if err := query.Clauses(clause.Select{Columns: columns}).Find(found.Interface()).Error; err != nil {
		return nil, err
	}
	ctx := query.Statement.Context
	var rows []namedRow
	for _, value := range found.Elem().Seq2() {
		key, ok := t.KeyOf(ctx, value)
		if !ok {
			continue
		}
		row := namedRow{Ref: acl.Ref{Entity: t.Name, Key: t.Key.Texts(key)}}
		if name != nil {
			if text := reflect.Indirect(name.ReflectValueOf(ctx, value)); text.IsValid() {
				row.Name = fmt.Sprintf("%.200s", text.String())
			}
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// rowNames are those of the rows that the administrator can read.
type rowNames map[string]string

func nameKey(row acl.Ref) string { return fmt.Sprintf("%q%q", row.Entity, row.Key) }

func (n rowNames) Of(row acl.Ref) string { return n[nameKey(row)] }

func (n rowNames) OfKey(entity string, key []string) string {
	return n.Of(acl.Ref{Entity: entity, Key: key})
}

// namesAtOnce keeps a look-up well within SQLite's limit on the depth of an expression.
const namesAtOnce = 250

// names looks rows up. A page or a report is of use without them, so a failure is only logged.
func (v *visit) names(rows ...acl.Ref) rowNames {
	names, wanted := rowNames{}, map[*model.Table][]clause.Expression{}
	for _, row := range rows {
		t := v.catalog.Table(row.Entity)
		if _, again := names[nameKey(row)]; again || t == nil || !t.Protected || t.Keyless || nameField(t) == nil {
			continue
		}
		var equal []clause.Expression
		for i, value := range t.ReadKey(row.Key) {
			equal = append(equal, clause.Eq{Column: columnOf(t.Key[i].Field), Value: value})
		}
		if names[nameKey(row)] = ""; equal != nil {
			wanted[t] = append(wanted[t], clause.And(equal...))
		}
	}
	for t, all := range wanted {
		for keys := range slices.Chunk(all, namesAtOnce) {
			found, err := readRows(v.tx.Where(clause.And(clause.Or(keys...))), t)
			if err != nil {
				v.log(err)
				break
			}
			for _, row := range found {
				names[nameKey(row.Ref)] = row.Name
			}
		}
	}
	return names
}

type rowsView struct {
	Entity    entity
	NameField *schema.Field
	Rows      acl.Page[namedRow]
}

func (v *visit) rowsPage() error { return v.showRows(nil) }

func (v *visit) showRows(failed error) error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	page := rowsView{Entity: describe(t), NameField: nameField(t)}
	page.Rows, err = v.searchRows(t)
	return v.render("rows", "Rows and grants", page, cmp.Or(failed, err))
}

func searchable(text string) error {
	if !utf8.ValidString(text) || strings.ContainsRune(text, 0) || len(text) > 512 {
		return mistake("a search must be at most 512 bytes of UTF-8 text without NUL")
	}
	return nil
}

func (v *visit) searchRows(t *model.Table) (page acl.Page[namedRow], err error) {
	skip, err := v.number("skip")
	if err = cmp.Or(t.NeedsKey("this list of its rows"), err); err != nil {
		return page, err
	}
	query := v.tx.Offset(int(skip)).Limit(pageSize + 1)
	if search, name := v.text("search"), nameField(t); search != "" && name != nil {
		if err := searchable(search); err != nil {
			return page, err
		}
		literal := strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(search)
		query = query.Where("lower(?) LIKE lower(?) ESCAPE '!'", columnOf(name), "%"+literal+"%")
	}
	if page.Items, err = readRows(query, t); len(page.Items) > pageSize {
		page.Items, page.Next = page.Items[:pageSize], strconv.FormatInt(skip+pageSize, 10)
	}
	return page, err
}
