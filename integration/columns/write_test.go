package columns

import (
	"cmp"
	"slices"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// returning is RETURNING with each output as it is written.
func returning(outputs ...string) clause.Returning {
	var r clause.Returning
	for _, output := range outputs {
		r.Columns = append(r.Columns, clause.Column{Name: output, Raw: true})
	}
	return r
}

func write(name string, run func(db *gorm.DB) *gorm.DB) call {
	return into(name, func(db *gorm.DB, _ *struct{}) *gorm.DB { return run(db) })
}

func updateWhere(cond string) call {
	return write("update where "+cond, func(db *gorm.DB) *gorm.DB { return db.Model(&Person{}).Where(cond).Update("name", "new") })
}

func deleteWhere(cond string) call {
	return write("delete where "+cond, func(db *gorm.DB) *gorm.DB { return db.Unscoped().Where(cond).Delete(&Person{}) })
}

func setLevel(value string) call { return setLevelAs("people", value) }

func setLevelAs(table, value string) call {
	return write("update "+table+" set level = "+value, func(db *gorm.DB) *gorm.DB {
		return db.Table(table).Where("level > 0").Update("level", gorm.Expr(value))
	})
}

// returned is a write that fills a slice of people, in any order.
func returned(name string, run func(db *gorm.DB, dest *people) *gorm.DB) call {
	return into(name, func(db *gorm.DB, dest *people) *gorm.DB {
		res := run(db, dest)
		slices.SortFunc(*dest, func(a, b Person) int { return cmp.Compare(a.ID, b.ID) })
		return res
	})
}

func updateReturning(outputs ...string) call {
	return returned("update returning "+returningName(outputs), func(db *gorm.DB, dest *people) *gorm.DB {
		return db.Model(dest).Clauses(returning(outputs...)).Where("level > 0").Update("name", "new")
	})
}

func returningName(outputs []string) string {
	if len(outputs) == 0 {
		return "all"
	}
	return outputs[len(outputs)-1]
}

func upsert(name string, conflict clause.OnConflict) call {
	if conflict.Columns == nil {
		conflict.Columns = []clause.Column{{Name: "id"}}
	}
	return into("upsert "+name, func(db *gorm.DB, p *Person) *gorm.DB {
		*p = person(2, 2)
		return db.Clauses(conflict, clause.Returning{}).Create(p)
	})
}

func assigning(column, value string) clause.Set {
	return clause.Assignments(map[string]any{column: gorm.Expr(value)})
}

var writes = []call{
	updateWhere("salary = 200"), updateWhere("id = 2 AND people.salary < 500"), updateWhere(`"people"."PIN" IS NULL`).on("sqlite"),
	updateWhere("1000 / (salary - 900) < 0"), updateWhere("id = 2 AND pin::int > 0").on("postgres").failing(),
	updateWhere("id IN (SELECT id FROM people WHERE salary > 250)"),
	updateWhere("id IN (SELECT people.id FROM people WHERE people.salary > 250)"),
	updateWhere("id = (SELECT id FROM people ORDER BY salary DESC, id LIMIT 1)"),
	updateWhere("id = (SELECT id FROM people WHERE salary IS NULL ORDER BY id LIMIT 1 FOR UPDATE OF people SKIP LOCKED)").on("postgres"),
	updateWhere("id * 100 IN (SELECT salary FROM people UNION SELECT salary FROM offers ORDER BY salary LIMIT 9)"),
	updateWhere("id NOT IN (SELECT id FROM people WHERE salary > 250)"),
	updateWhere("id IN (SELECT person_id FROM offers WHERE salary > 150)"),
	updateWhere("id IN (SELECT people.id FROM people JOIN teams ON teams.id = team_id ORDER BY salary, people.id LIMIT 1)"),
	updateWhere("team_id IN (SELECT teams.id FROM teams JOIN people p ON teams.id = p.team_id GROUP BY teams.id HAVING sum(salary) > 50)"),
	updateWhere("EXISTS (SELECT 1 FROM offers WHERE offers.salary = people.salary)"),
	updateWhere("EXISTS (SELECT 1 FROM teams WHERE teams.id * 100 = salary)"),
	updateWhere("EXISTS (SELECT 1 FROM people p WHERE p.salary > people.salary)"),
	updateWhere("EXISTS (SELECT 1 FROM (SELECT 1 AS one) x WHERE salary = 200)").refusing(),
	updateWhere("people::text LIKE '%pin2%'").on("postgres").refusing(),
	deleteWhere("salary > 250"), deleteWhere("born IS NULL"), deleteWhere("salary IN (SELECT salary FROM offers)"),
	write("soft delete", func(db *gorm.DB) *gorm.DB { return db.Where(&Person{Pin: "pin2"}).Or("id = 1").Delete(&Person{}) }),
	write("Permitted", func(db *gorm.DB) *gorm.DB {
		return db.Model(&Person{}).Scopes(gormplugin.Permitted(policy.Delete)).Where("salary < 250").Update("level", 7)
	}),
	write("generics", func(db *gorm.DB) *gorm.DB {
		n, err := gorm.G[Person](db).Where("salary < 250").Update(db.Statement.Context, "level", gorm.Expr("grade"))
		return &gorm.DB{RowsAffected: int64(n), Error: err}
	}),
	setLevel("salary"), setLevel("coalesce(people.salary, -1) + length(pin)"), setLevel("(SELECT max(salary) FROM people)"),
	setLevel("(SELECT salary)"), setLevel("(SELECT salary FROM teams WHERE id = 1)"),
	setLevel("(SELECT salary FROM offers WHERE id = 0 UNION SELECT salary)"),
	setLevel("(SELECT salary FROM offers WHERE id = 0 UNION (SELECT salary))").on("postgres"),
	setLevel("(SELECT count(*) FROM (SELECT 1 UNION ALL SELECT id FROM offers LIMIT salary / 100) x)").on("postgres"),
	setLevel("(SELECT 0 UNION SELECT id FROM offers ORDER BY 1 LIMIT 1 OFFSET salary / 100)").on("postgres"),
	setLevel(`(SELECT people.salary FROM offers "People" WHERE id = 1)`).on("postgres").refusing(),
	setLevel("(people).salary").on("postgres").refusing(), setLevel("length(people.row_to_json::text)").on("postgres").refusing(),
	setLevelAs("people AS p", "p.salary"), setLevelAs(`people AS "a""b"`, `"a""b".salary`),
	setLevelAs(`people AS "Name"`, `("Name").salary`).on("postgres").refusing(),
	write("update from", func(db *gorm.DB) *gorm.DB {
		return db.Model(&Person{}).Clauses(clause.From{Tables: []clause.Table{{Name: "offers"}}}).
			Where("offers.salary = people.salary").Update("level", gorm.Expr("offers.id + people.grade"))
	}),
	into("update from the same table", func(db *gorm.DB, p *people) *gorm.DB {
		return db.Table("people AS p").Model(p).Unscoped().Clauses(clause.From{Tables: []clause.Table{{Name: "people"}}}, returning("people.salary")).
			Where("p.id = 2 AND people.id = 3").UpdateColumn("level", 7)
	}),
	write("copy to an unprotected table", func(db *gorm.DB) *gorm.DB {
		return db.Model(&Offer{}).Clauses(clause.From{Tables: []clause.Table{{Name: "people"}}}).
			Where("people.id = person_id").Update("salary", gorm.Expr("people.salary + 1"))
	}),
	write("copy by an insert", func(db *gorm.DB) *gorm.DB {
		return db.Model(&Offer{}).Create(map[string]any{"id": 7, "salary": gorm.Expr("(SELECT salary FROM people WHERE id = 2)")})
	}),
	write("broken constraint", func(db *gorm.DB) *gorm.DB { return db.Model(&Person{ID: 2}).Update("name", nil) }).failing(),
	updateReturning(), updateReturning("id", "salary"), updateReturning("id", "born", "flagged", "photo", "prefs", "badge"),
	updateReturning("id", "people.pin"), updateReturning("id", "people.*").on("postgres"),
	updateReturning("id", "people::text AS name").on("postgres").refusing(),
	returned("update returning a renamed field", func(db *gorm.DB, dest *people) *gorm.DB {
		return db.Model(dest).Clauses(returning("id", "salary AS level")).Where("level > 0").Update("name", "new")
	}),
	returned("delete returning all", func(db *gorm.DB, dest *people) *gorm.DB {
		return db.Unscoped().Clauses(clause.Returning{}).Where("level > 0").Delete(dest)
	}),
	returned("delete returning an expression", func(db *gorm.DB, dest *people) *gorm.DB {
		return db.Unscoped().Clauses(returning("id", "salary + 1 AS level", "(SELECT pin) AS name")).Where("level > 0").Delete(dest)
	}),
	returned("soft delete returning all", func(db *gorm.DB, dest *people) *gorm.DB {
		return db.Clauses(clause.Returning{}).Where("level > 0").Delete(dest)
	}),
	into("Updates of one row returning all", func(db *gorm.DB, p *Person) *gorm.DB {
		p.ID = 2
		return db.Model(p).Clauses(clause.Returning{}).Updates(Person{Level: 5})
	}),
	upsert("that copies", clause.OnConflict{DoUpdates: assigning("level", "people.salary")}),
	upsert("that compares", clause.OnConflict{
		DoUpdates: assigning("level", "7"), Where: clause.Where{Exprs: []clause.Expression{gorm.Expr("people.salary = excluded.salary")}},
	}),
	upsert("with a subquery", clause.OnConflict{DoUpdates: assigning("level", "(SELECT sum(salary) FROM people)")}),
	upsert("by login", clause.OnConflict{Columns: []clause.Column{{Name: "login"}}, DoUpdates: clause.AssignmentColumns([]string{"name"})}),
	upsert("with a condition in its target", clause.OnConflict{
		DoNothing: true, TargetWhere: clause.Where{Exprs: []clause.Expression{gorm.Expr("salary = 200")}},
	}).refusing(),
	upsert("with a bare name", clause.OnConflict{DoUpdates: assigning("level", "salary")}).on("sqlite"),
	upsert("of the whole row", clause.OnConflict{DoUpdates: assigning("name", "people::text")}).on("postgres").refusing(),
}

func TestWritesShowNoHiddenValue(t *testing.T) { hides(t, writes, true) }

// On SQLite a subquery sees what its own statement has written, before that is judged.
func TestADeniedWriteUncoversNothingToItsSubqueries(t *testing.T) {
	const quotesPin = "(SELECT json_extract('{}', p.pin) FROM people p WHERE p.id = 2 AND p.id <= people.id)"
	o := byColumn.options()
	o.Policy[0].Rules(policy.Deny(policy.Update).Columns("UserID"))
	w := fixture.New(t, testdb.SQLite(t), o)
	seed(w, byColumn, 1, 2, 3)
	others := func() *gorm.DB { return w.As("ann").Model(&people{}).Where("id > 1") }
	w.Unchanged(policy.ErrUnsupportedSQL, func() error { return others().Clauses(returning(quotesPin)).Update("user_id", "ann").Error })
	w.Unchanged(policy.ErrUnsupportedSQL, func() error {
		return others().Updates(map[string]any{"user_id": "ann", "level": gorm.Expr(quotesPin)}).Error
	})
	w.Must(others().Update("level", gorm.Expr("coalesce("+quotesPin+", 7)")).Error)
	w.Sees(others(), "level", "7", "7")
	w.Must(w.As("ann").Model(&Person{ID: 2}).Update("user_id", gorm.Expr("(SELECT user_id FROM people WHERE id = 3)")).Error)
}

func TestADeniedInsertUncoversNoRowToItsSubqueries(t *testing.T) {
	member := policy.Has("People", policy.Eq("UserID", policy.CurrentUser))
	w := fixture.New(t, testdb.SQLite(t), fixture.Options{Models: []any{&Team{}, &Person{}, &Offer{}}, Policy: []*policy.Entity{
		policy.Protect(&Team{}).Propagate("People").Rules(policy.Allow(policy.FullControl).To(policy.Authenticated).When(member)),
		policy.Protect(&Person{}),
	}})
	seed(w, byColumn, 1, 2, 3)
	joining := person(4, 4)
	joining.UserID = "ann"
	w.Unchanged(policy.ErrUnsupportedSQL, func() error {
		return w.As("ann").Clauses(returning("(SELECT json_extract('{}', name) FROM teams WHERE id = 2)")).Create(&joining).Error
	})
	w.Must(w.As("bob").Create(&joining).Error)
}
