package columns

import (
	"database/sql"
	"fmt"
	"slices"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

func find(name string, build func(db *gorm.DB) *gorm.DB) call {
	return into(name, func(db *gorm.DB, dest *people) *gorm.DB { return build(db).Order("people.id").Find(dest) })
}

func where(cond string, args ...any) call {
	return find(cond, func(db *gorm.DB) *gorm.DB { return db.Where(cond, args...) })
}

func byID(db *gorm.DB) *gorm.DB { return db.Order("id") }

var reads = []call{
	find("Find", func(db *gorm.DB) *gorm.DB { return db }),
	find("QueryFields", func(db *gorm.DB) *gorm.DB { return db.Session(&gorm.Session{QueryFields: true}) }),
	find("struct condition", func(db *gorm.DB) *gorm.DB { return db.Where(&Person{Pin: "pin2"}).Or(&Person{Flagged: true}) }),
	find("Not", func(db *gorm.DB) *gorm.DB { return db.Not(map[string]any{"salary": []int{200, 300}}) }),
	find("Order and Limit", func(db *gorm.DB) *gorm.DB { return db.Order("salary DESC").Limit(2) }),
	find("Select", func(db *gorm.DB) *gorm.DB { return db.Select("ID", "Born", "Prefs") }),
	find("Omit", func(db *gorm.DB) *gorm.DB { return db.Omit("Pin") }),
	find("Joins", func(db *gorm.DB) *gorm.DB { return db.Joins("Team").Where("salary > 0") }),
	find("Preload back", func(db *gorm.DB) *gorm.DB { return db.Preload("Team.People", byID) }),
	find("Permitted", func(db *gorm.DB) *gorm.DB {
		return db.Scopes(gormplugin.Permitted(policy.Update)).Where("salary < 500")
	}),
	find("FOR UPDATE", func(db *gorm.DB) *gorm.DB { return db.Clauses(clause.Locking{Strength: "UPDATE"}).Where("salary > 0") }),
	find("FOR UPDATE OF", func(db *gorm.DB) *gorm.DB {
		lock := clause.Locking{Strength: "UPDATE", Table: clause.Table{Name: clause.CurrentTable}, Options: "SKIP LOCKED"}
		return db.Clauses(lock).Joins("Team").Where("salary / level > 0")
	}),
	find("subquery", func(db *gorm.DB) *gorm.DB {
		return db.Where("level * 100 < (?)", db.Model(&Person{}).Select("max(salary)"))
	}),
	find("subquery as the table", func(db *gorm.DB) *gorm.DB { return db.Table("(?) AS people", db.Model(&Person{})) }),
	find("Group by the key", func(db *gorm.DB) *gorm.DB {
		return db.Select("people.*").Joins("LEFT JOIN offers ON offers.person_id = people.id").Group("people.id").Having("count(*) > 0")
	}),
	where("salary = ?", 200), where("salary = ?", "100"), where("id = 2 AND salary IN (?)", []int{200, 300}), where("salary IS NULL"),
	where("pin LIKE ?", "pin2%"), where("born < ?", today.AddDate(-5, 0, 0)), where("flagged"), where("photo = ?", []byte{2}),
	where("badge = ?", Badge{2}), where("device = ?", person(2, 2).Device), where("1000 / (coalesce(salary, 0) - 900) < 0"),
	where("prefs ->> 'size' = '2'"), where("id > 1 AND pin::int > 0").on("postgres").failing(), where("rowid = 2").on("sqlite"),
	into("First", func(db *gorm.DB, p *Person) *gorm.DB { return db.First(p, 2) }),
	into("First into a used struct", func(db *gorm.DB, p *Person) *gorm.DB { *p = person(2, 4); return db.First(p) }),
	into("First by a hidden field", func(db *gorm.DB, p *Person) *gorm.DB { return db.Limit(1).Find(p, "pin = ?", "pin2") }),
	into("FirstOrInit", func(db *gorm.DB, p *Person) *gorm.DB { return db.FirstOrInit(p, Person{Salary: 200}) }),
	into("Find maps", func(db *gorm.DB, m *maps) *gorm.DB { return db.Table("people").Order("id").Find(m) }),
	into("Pluck", func(db *gorm.DB, v *[]sql.NullInt64) *gorm.DB {
		return db.Model(&Person{}).Order("id").Pluck("Salary", v)
	}),
	into("Pluck times", func(db *gorm.DB, v *[]sql.NullTime) *gorm.DB { return db.Model(&Person{}).Order("id").Pluck("born", v) }),
	into("Count", func(db *gorm.DB, n *int64) *gorm.DB { return db.Model(&Person{}).Where("salary > 250").Count(n) }),
	into("Count distinct", func(db *gorm.DB, n *int64) *gorm.DB { return db.Model(&Person{}).Distinct("pin").Count(n) }),
	into("Preload", func(db *gorm.DB, teams *[]Team) *gorm.DB { return db.Preload("People", byID).Order("id").Find(teams) }),
	into("Preload with a condition", func(db *gorm.DB, teams *[]Team) *gorm.DB {
		return db.Preload("People", "salary = 200").Order("id").Find(teams)
	}),
	into("Association", func(db *gorm.DB, p *people) *gorm.DB {
		return &gorm.DB{Error: db.Model(&Team{ID: 2}).Order("salary, id").Association("People").Find(p)}
	}),
	into("FindInBatches", func(db *gorm.DB, all *people) *gorm.DB {
		var batch people
		return db.FindInBatches(&batch, 2, func(*gorm.DB, int) error { *all = append(*all, batch...); return nil })
	}),
	into("generics", func(db *gorm.DB, teams *[]Team) *gorm.DB {
		var err error
		*teams, err = gorm.G[Team](db).Preload("People", func(b gorm.PreloadBuilder) error {
			b.Order("salary DESC, id").LimitPerRecord(1)
			return nil
		}).Order("id").Find(db.Statement.Context)
		return &gorm.DB{Error: err}
	}),
	raw("SELECT sum(salary) AS s, min(pin) AS p, count(born) AS b FROM people"),
	raw("SELECT salary + 1, upper(pin) FROM people ORDER BY id"),
	raw("SELECT flagged, count(*) AS n FROM people GROUP BY flagged ORDER BY 1"),
	raw("SELECT id, name, salary FROM people GROUP BY id ORDER BY id"),
	raw("SELECT p.id, p.name, count(*) AS n FROM people p, offers GROUP BY 1 ORDER BY 1"),
	raw("SELECT p.id AS person, p.name, count(*) AS n FROM people p, teams GROUP BY person ORDER BY 1"),
	raw("SELECT level + 1 AS next, id, name FROM people GROUP BY 2 ORDER BY 2"),
	raw("SELECT p.id, rank() OVER (ORDER BY salary) AS r FROM people p ORDER BY 1"),
	raw("SELECT p.* FROM people p ORDER BY id"),
	raw("SELECT o.id, p.pin FROM offers o LEFT JOIN people p ON p.salary = o.salary ORDER BY 1"),
	raw("SELECT o.id, p.id AS p FROM people p FULL JOIN offers o USING (salary) ORDER BY 1, 2"),
	raw("SELECT id, pin FROM offers NATURAL JOIN people ORDER BY 1"),
	raw("SELECT t.id, p.pin FROM people p RIGHT JOIN teams t ON t.id = p.team_id WHERE p.id = 2 AND p.salary / 2 > 0"),
	raw("SELECT a.id FROM people a JOIN people b ON a.salary > b.salary ORDER BY 1"),
	raw("SELECT salary FROM people UNION SELECT salary FROM offers ORDER BY 1"),
	raw("WITH people AS (SELECT id + 1 AS id, salary FROM offers) SELECT * FROM people ORDER BY 1"),
	raw("WITH c AS (SELECT * FROM people) SELECT pin FROM c ORDER BY id"),
	raw("SELECT id, (SELECT max(salary) FROM people WHERE team_id = teams.id) AS top FROM teams ORDER BY 1"),
	raw("SELECT p.id, e.value FROM people p, json_each(p.prefs) e ORDER BY 1"),
	raw("SELECT main.people.salary, people.rowid AS r FROM main.people ORDER BY rowid").on("sqlite"),
	raw("SELECT salary AS pay FROM people WHERE pay > 150").on("sqlite"),
	raw("SELECT row_to_json(p)::text AS j, p::text AS t, (p).salary, to_jsonb(p.*) ->> 'pin' AS pin FROM people p ORDER BY id").on("postgres"),
	raw("SELECT to_jsonb(p)::text AS j, count(*) AS n FROM people p, teams GROUP BY p.id ORDER BY p.id").on("postgres"),
	raw("TABLE people ORDER BY id").on("postgres"),
	raw("SELECT g FROM ONLY people AS p(a, b, c, d, e, f, g) ORDER BY a").on("postgres"),
	raw("SELECT DISTINCT ON (flagged) id FROM people TABLESAMPLE SYSTEM (100) ORDER BY flagged, id").on("postgres"),
	raw("SELECT t.id, l.pin FROM teams t, LATERAL (SELECT pin FROM people WHERE team_id = t.id ORDER BY salary, id LIMIT 1) l ORDER BY 1").on("postgres"),
	raw("SELECT * FROM people WHERE xmin IS NULL").on("postgres").refusing(),
	raw("SELECT id, xmin IS NULL AS a, people.ctid IS NULL AS b FROM people ORDER BY 1").on("postgres"),
}

func TestReadsShowNoHiddenValue(t *testing.T) { hides(t, reads, false) }

func TestDryRunHasTheMask(t *testing.T) {
	eachHiding(t, func(t *testing.T, w *fixture.World, h hiding) {
		for _, build := range []func(*gorm.DB) *gorm.DB{
			func(db *gorm.DB) *gorm.DB { return db.Select("pin").Find(&people{}, 2) },
			func(db *gorm.DB) *gorm.DB {
				return db.Model(&Person{ID: 2}).Clauses(returning("pin")).UpdateColumn("level", 2)
			},
		} {
			text := w.As("ann").ToSQL(build)
			var pins []sql.NullString
			if w.Must(w.System.Raw(text).Scan(&pins).Error); len(pins) != 1 || pins[0].Valid {
				t.Errorf("%s gives %v, want one NULL", text, pins)
			}
		}
	})
}

func TestObservingHidesNothing(t *testing.T) {
	o := byColumn.options()
	o.Guard.Observe = true
	fixture.EachWith(t, o, func(t *testing.T, w *fixture.World) {
		seed(w, byColumn, 1, 2, 3)
		calls := slices.Concat(reads, writes)
		system := answers(t, w, w.System, calls, false)
		for i, got := range answers(t, w, w.As("ann"), calls, false) {
			if want := system[i].text; got.text != want {
				t.Errorf("%s: got\n%s\nwant\n%s", calls[i].name, got.text, want)
			}
		}
	})
}

func pluck[T any](w *fixture.World, column string) (values []T) {
	w.T.Helper()
	w.Must(w.As("ann").Model(&Person{}).Order("id").Limit(2).Pluck(column, &values).Error)
	return values
}

func TestPluckGivesZeroForAHiddenField(t *testing.T) {
	type code string
	fixture.EachWith(t, byColumn.options(), func(t *testing.T, w *fixture.World) {
		seed(w, byColumn, 1, 3, 5)
		born := pluck[time.Time](w, "born")
		got := fmt.Sprint(pluck[code](w, "pin"), pluck[uint](w, "salary"), pluck[float64](w, "salary"), pluck[bool](w, "flagged"),
			born[0].Year(), born[1].IsZero(), pluck[sql.NullInt64](w, "salary"))
		if want := "[pin1 ] [100 0] [100 0] [true false] 2029 true [{100 true} {0 false}]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
