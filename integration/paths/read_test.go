package paths_test

import (
	"database/sql"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// checkReads holds each read to what plain GORM returns: for Bob when his hidden
// rows are deleted, and for root and the system when they are not. A case whose
// name starts with a database's name and a colon is for that database only.
func checkReads(t *testing.T, reads map[string]call) {
	t.Helper()
	each(t, func(t *testing.T, w *world) {
		names := slices.DeleteFunc(slices.Sorted(maps.Keys(reads)), w.skips)
		pruned := map[string]string{}
		if w.Name == "postgres" {
			w.exec(t, "SET LOCAL session_replication_role = replica;"+pruneForBob) // no foreign keys
		} else {
			w.exec(t, pruneForBob)
		}
		for _, name := range names {
			pruned[name] = reads[name](w.plain).String()
		}
		w.reset(t)
		for _, name := range names {
			t.Run(name, func(t *testing.T) {
				read := reads[name]
				whole := read(w.plain)
				if whole.err != nil || whole.String() == pruned[name] {
					t.Fatalf("the case proves nothing: without the plugin it gives %v, with or without hidden rows", whole)
				}
				same(t, "bob", read(as(w.db, "bob")).String(), pruned[name])
				same(t, "root", read(as(w.db, "root", "root")).String(), whole.String())
				same(t, "the system", read(system(w.db)).String(), whole.String())
				if err := read(w.db).err; !errors.Is(err, policy.ErrNoSubject) {
					t.Errorf("without a subject, error = %v", err)
				}
			})
		}
	})
}

func (w *world) skips(name string) bool {
	database, _, only := strings.Cut(name, ":")
	return only && database != w.Name
}

// afterSemicolon is a comment, except for the drivers that would run it in place of the query.
func afterSemicolon() string {
	if testdb.CgoSQLite() || testdb.GlebarezSQLite() {
		return ""
	}
	return " -- all"
}

func same(t *testing.T, who, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("for %s\n got %s\nwant %s", who, got, want)
	}
}

func docs(db *gorm.DB) *gorm.DB { return db.Model(&Document{}) }

func titles(db *gorm.DB) result { return texts(docs(db).Select("documents.title")) }

func byID(db *gorm.DB) *gorm.DB { return db.Order("id") }

func TestNoConditionEscapesTheFilter(t *testing.T) {
	checkReads(t, map[string]call{
		"none":     titles,
		"Or":       func(db *gorm.DB) result { return titles(db.Where("id = 3").Or("id = 1")) },
		"Or first": func(db *gorm.DB) result { return titles(db.Or("id = 1").Or("id = 3")) },
		"Not Or":   func(db *gorm.DB) result { return titles(db.Not("id = 7").Or(&Document{Title: "a-one"})) },
		"Or in a scope": func(db *gorm.DB) result {
			return titles(db.Where("id = 3").Scopes(func(tx *gorm.DB) *gorm.DB { return tx.Or("id = 1") }))
		},
		"group":                  func(db *gorm.DB) result { return titles(db.Where(db.Where("id = 1").Or("id = 3")).Or("id = 2")) },
		"OR beside a newline":    func(db *gorm.DB) result { return titles(db.Unscoped().Where("id = 1\nOR\tid = 3")) },
		"OR beside brackets":     func(db *gorm.DB) result { return titles(db.Unscoped().Where("(id = 1)OR(id = 3)")) },
		"trailing comment":       func(db *gorm.DB) result { return titles(db.Where("id < 4 --")) },
		"unbalanced inline text": func(db *gorm.DB) result { return first[Document](db, "id=2) OR (id=2") },
		"map and struct": func(db *gorm.DB) result {
			return titles(db.Where(map[string]any{"id": []int{1, 3}}).Where(&Document{Status: "draft"}))
		},
		"named argument": func(db *gorm.DB) result { return titles(db.Where("id = @n OR id = @n + 2", sql.Named("n", 1))) },
		"tuples": func(db *gorm.DB) result {
			return find[Seat](db.Order("hall"), "(hall, number) IN ?", [][]any{{"a-hall", 1}, {"b-hall", 1}})
		},
		"Unscoped":            func(db *gorm.DB) result { return titles(db.Unscoped()) },
		"SkipHooks and NewDB": func(db *gorm.DB) result { return titles(db.Session(&gorm.Session{SkipHooks: true, NewDB: true})) },
		"prepared session":    func(db *gorm.DB) result { return titles(db.Session(&gorm.Session{PrepareStmt: true})) },
		"Count then Find": func(db *gorm.DB) result {
			chain := docs(db).Where("status = ?", "draft")
			n := count(chain)
			return failed(n.err, n.value, find[Document](byID(chain)).value)
		},
		"generic Or": func(db *gorm.DB) result {
			return got(gorm.G[Document](db).Where("id = 3").Or("id = 1").Order("id").Find(ctx(db)))
		},
		"generic scope": func(db *gorm.DB) result {
			or := func(s *gorm.Statement) {
				s.AddClause(clause.Where{Exprs: []clause.Expression{clause.Or(gorm.Expr("id = 1"))}})
			}
			return got(gorm.G[Document](db).Where("id = 3").Scopes(or).Order("id").Find(ctx(db)))
		},
	})
}

func TestEveryFinisherSeesOnlyReadableRows(t *testing.T) {
	type summary struct {
		ID    int64
		Title string
	}
	scan := func(row *sql.Row) result {
		var title string
		return failed(row.Scan(&title), &title)
	}
	checkReads(t, map[string]call{
		"First":        func(db *gorm.DB) result { return first[Document](db) },
		"First by key": func(db *gorm.DB) result { return first[Document](db, 1) },
		"Take":         func(db *gorm.DB) result { d := Document{ID: 1}; return done(db.Take(&d), &d) },
		"Last":         func(db *gorm.DB) result { var d Document; return done(db.Last(&d), &d) },
		"Find by keys": func(db *gorm.DB) result { return find[*Document](byID(db), []int{1, 3}) },
		"page":         func(db *gorm.DB) result { return find[Document](byID(db).Limit(2).Offset(1)) },
		"smart select": func(db *gorm.DB) result { return find[summary](byID(docs(db))) },
		"maps":         func(db *gorm.DB) result { return find[map[string]any](byID(db.Table("documents"))) },
		"QueryFields":  func(db *gorm.DB) result { return first[Document](db.Session(&gorm.Session{QueryFields: true})) },
		"Pluck":        func(db *gorm.DB) result { var s []string; return done(byID(docs(db)).Pluck("title", &s), &s) },
		"Count":        func(db *gorm.DB) result { return count(docs(db)) },
		"Distinct":     func(db *gorm.DB) result { return count(docs(db).Distinct("region")) },
		"Group": func(db *gorm.DB) result {
			return texts(docs(db).Select("count(*)").Group("status").Having("count(*) > ?", 0))
		},
		"Scan":    func(db *gorm.DB) result { return with(byID(docs(db)).Scan, []summary{}) },
		"Row":     func(db *gorm.DB) result { return scan(docs(db).Select("title").Where("id = ?", 1).Row()) },
		"Locking": func(db *gorm.DB) result { return first[Document](db.Clauses(clause.Locking{Strength: "UPDATE"})) },
		"FirstOrInit": func(db *gorm.DB) result {
			var d Document
			return done(db.Where(Document{Title: "a-one"}).Attrs(Document{Pages: 9}).FirstOrInit(&d), &d)
		},
		"FindInBatches": func(db *gorm.DB) result {
			var batch []Document
			var all [][]Document
			return done(db.FindInBatches(&batch, 2, func(*gorm.DB, int) error { all = append(all, slices.Clone(batch)); return nil }), &all)
		},
		"ScanRows": func(db *gorm.DB) result {
			rows, err := byID(docs(db)).Rows()
			if err != nil {
				return failed(err)
			}
			defer rows.Close()
			var d Document
			rows.Next()
			return failed(db.ScanRows(rows, &d), &d)
		},
		"Connection": func(db *gorm.DB) result {
			var r result
			return failed(db.Connection(func(tx *gorm.DB) error { r = titles(tx); return r.err }), &r.value)
		},
		"Transaction": func(db *gorm.DB) result {
			var r result
			return failed(db.Transaction(func(tx *gorm.DB) error { r = titles(tx); return r.err }, &sql.TxOptions{ReadOnly: true}), &r.value)
		},
		"generic First": func(db *gorm.DB) result { return got(gorm.G[Document](db).First(ctx(db))) },
		"generic Last":  func(db *gorm.DB) result { return got(gorm.G[Document](db).Last(ctx(db))) },
		"generic Take":  func(db *gorm.DB) result { return got(gorm.G[Document](db).Where("id = ?", 1).Take(ctx(db))) },
		"generic Count": func(db *gorm.DB) result { return got(gorm.G[Document](db).Count(ctx(db), "*")) },
		"generic Row": func(db *gorm.DB) result {
			return scan(gorm.G[Document](db).Table("documents").Select("title").Order("id").Row(ctx(db)))
		},
		"generic Rows": func(db *gorm.DB) result {
			return got(column(gorm.G[Document](db).Table("documents").Select("title").Order("id").Rows(ctx(db))))
		},
		"generic Table": func(db *gorm.DB) result { return got(gorm.G[summary](db).Table("documents").Order("id").Find(ctx(db))) },
		"generic FindInBatches": func(db *gorm.DB) result {
			var all []Document
			return failed(gorm.G[Document](db).FindInBatches(ctx(db), 2, func(batch []Document, _ int) error { all = append(all, batch...); return nil }), &all)
		},
	})
}

func TestATableIsKnownHoweverItIsNamed(t *testing.T) {
	table := func(name, column string) call {
		return func(db *gorm.DB) result { return texts(db.Table(name).Select(column)) }
	}
	checkReads(t, map[string]call{
		"alias":              table("documents d", "d.title"),
		"AS":                 table("documents AS d", "d.title"),
		"quotes":             table(`"documents" d`, "title"),
		"letter case":        table("DOCUMENTS d", "title"),
		"comma list":         table("tags, documents", "title"),
		"another's name":     table("documents AS tags", "tags.title"),
		"join table":         table("document_tags", "document_id"),
		"two guarded ends":   table("enrolments", "student_id"),
		"sqlite: schema":     table("main.documents", "title"),
		"sqlite: brackets":   table("[documents] d", "title"),
		"postgres: ONLY":     table("ONLY documents d", "title"),
		"over another model": func(db *gorm.DB) result { return texts(db.Model(&Tag{}).Table("documents").Select("title")) },
		"clause.From": func(db *gorm.DB) result {
			return texts(db.Model(&Tag{}).Clauses(clause.From{Tables: []clause.Table{{Name: "documents"}}}).Select("title"))
		},
	})
}

func TestJoinsAndPreloadsAreFiltered(t *testing.T) {
	ordered := func(b gorm.PreloadBuilder) error { b.Order("id"); return nil }
	checkReads(t, map[string]call{
		"belongs-to": func(db *gorm.DB) result { return first[Document](db.Joins("Project"), 5) },
		"inner":      func(db *gorm.DB) result { return find[Document](db.InnerJoins("Project"), 5) },
		"has-one":    func(db *gorm.DB) result { return find[Document](db.Joins("Cover").Order("documents.id")) },
		"nested": func(db *gorm.DB) result {
			return find[Comment](db.Joins("Document").Joins("Document.Project").Order("body"))
		},
		"with Or": func(db *gorm.DB) result {
			return first[Document](db.Joins("Project", db.Where(`"Project".id = 2`).Or(`"Project".id = 1`)), 5)
		},
		"string": func(db *gorm.DB) result {
			return texts(db.Model(&Tag{}).Joins("JOIN documents d ON d.id = tags.id OR d.id = ?", 4).Select("title"))
		},
		"string, left": func(db *gorm.DB) result {
			return texts(db.Model(&Tag{}).Joins("LEFT JOIN documents USING (id)").Select("title"))
		},
		"GROUP BY key": func(db *gorm.DB) result {
			return texts(db.Model(&Tag{}).Joins("JOIN documents d ON d.id = tags.id").Group("d.id").Select("d.title"))
		},
		"subquery": func(db *gorm.DB) result {
			return texts(db.Model(&Tag{}).Joins("JOIN (?) q ON q.id = tags.id", docs(db)).Select("q.title"))
		},
		"Preload belongs-to": func(db *gorm.DB) result { return first[Document](db.Preload("Project"), 5) },
		"Preload unrelated":  func(db *gorm.DB) result { return first[Team](db.Preload("Sponsor"), 2) },
		"Preload nested": func(db *gorm.DB) result {
			return find[Project](byID(db).Preload("Documents", byID).Preload("Documents.Comments"))
		},
		"Preload all":          func(db *gorm.DB) result { return first[Document](db.Preload(clause.Associations), 5) },
		"Preload many-to-many": func(db *gorm.DB) result { return find[Student](byID(db).Preload("Courses", "code = ?", "b-cs")) },
		"Preload with Or": func(db *gorm.DB) result {
			return first[Document](db.Preload("Project", func(tx *gorm.DB) *gorm.DB { return tx.Where("id = 2").Or("id = 1") }), 5)
		},
		"Preload under a join": func(db *gorm.DB) result { return first[Document](db.Joins("Project").Preload("Project.Notes"), 5) },
		"generic Joins": func(db *gorm.DB) result {
			return got(gorm.G[Document](db).Joins(clause.LeftJoin.Association("Project"), nil).Where("documents.id = 5").Find(ctx(db)))
		},
		"generic Joins from a subquery": func(db *gorm.DB) result {
			target := clause.LeftJoin.AssociationFrom("Project", gorm.G[Project](db).Where("id > ?", 0)).As("p")
			return got(gorm.G[Document](db).Joins(target, func(b gorm.JoinBuilder, joined, own clause.Table) error {
				b.Where("?.id = ?.project_id", joined, own)
				return nil
			}).Where("documents.id = ?", 5).Find(ctx(db)))
		},
		"generic Preload": func(db *gorm.DB) result {
			return got(gorm.G[Document](db).Preload("Project", ordered).Where("id = 5").Find(ctx(db)))
		},
		"generic LimitPerRecord": func(db *gorm.DB) result {
			limit := func(b gorm.PreloadBuilder) error { b.LimitPerRecord(1); return nil }
			return got(gorm.G[Project](db).Preload("Documents", limit).Order("id").Find(ctx(db)))
		},
	})
}

func TestAssociationModeReadsOnlyReadableRows(t *testing.T) {
	reads := map[string]call{}
	add := func(name string, parent func() any, association string, dest func() any) {
		reads[name+" Find"] = func(db *gorm.DB) result {
			into := dest()
			return failed(db.Model(parent()).Order("1").Association(association).Find(into), into)
		}
		reads[name+" Count"] = func(db *gorm.DB) result {
			a := db.Model(parent()).Association(association)
			n := a.Count()
			return got(n, a.Error)
		}
	}
	add("has-many", func() any { return &Project{ID: 1} }, "Documents", func() any { return &[]Document{} })
	add("slice of parents", func() any { return &[]Project{{ID: 1}, {ID: 2}} }, "Documents", func() any { return &[]Document{} })
	add("has-one", func() any { return &Document{ID: 1} }, "Cover", func() any { return &Cover{} })
	add("belongs-to", func() any { return &Document{ProjectID: new(int64(1))} }, "Project", func() any { return &Project{} })
	add("polymorphic", func() any { return &Project{ID: 1} }, "Notes", func() any { return &[]Note{} })
	add("self-referential", func() any { return &Folder{ID: 1} }, "Children", func() any { return &[]Folder{} })
	add("many-to-many", func() any { return &Student{ID: 1} }, "Courses", func() any { return &[]Course{} })
	add("unprotected far end", func() any { return &Document{ID: 1} }, "Tags", func() any { return &[]Tag{} })
	add("join model", func() any { return &Team{ID: 1} }, "Skills", func() any { return &[]Skill{} })
	checkReads(t, reads)
}

func TestSubqueriesAndFragmentsAreFiltered(t *testing.T) {
	tags := func(db *gorm.DB) *gorm.DB { return db.Model(&Tag{}).Select("name") }
	ids := func(db *gorm.DB) *gorm.DB { return docs(db).Select("id").Where("pages >= ?", 0) }
	bare := func(db *gorm.DB) *gorm.DB { return db.Session(&gorm.Session{NewDB: true, Context: t.Context()}) }
	checkReads(t, map[string]call{
		"IN": func(db *gorm.DB) result {
			return texts(tags(db).Where("id > ? AND id IN (?) AND id < ?", 0, ids(db), 9))
		},
		"NOT IN": func(db *gorm.DB) result { return texts(tags(db).Where("id NOT IN (?)", ids(db))) },
		"FROM":   func(db *gorm.DB) result { return texts(db.Table("(?) AS u", docs(db)).Select("title")) },
		"two in FROM": func(db *gorm.DB) result {
			return texts(db.Table("(?) AS u, (?) AS p", ids(db), db.Model(&Project{}).Where("id > ?", 0)).Select("name"))
		},
		"nested": func(db *gorm.DB) result {
			return texts(tags(db).Where("id IN (?)", db.Model(&Cover{}).Select("id").Where("id > ? AND document_id IN (?)", 0, ids(db))))
		},
		"in a join's condition": func(db *gorm.DB) result {
			return first[Document](db.Joins("Cover", db.Where(`? + 1 IN (?)`, gorm.Expr("0"), ids(db))), 3)
		},
		"inside a Raw subquery": func(db *gorm.DB) result {
			return texts(tags(db).Where("id > ? AND id IN (?)", 0, db.Raw("SELECT id FROM tags WHERE id < ? AND id IN (?)", 9, ids(db))))
		},
		"Raw": func(db *gorm.DB) result {
			return texts(tags(db).Where("id IN (?)", db.Raw("SELECT id FROM documents WHERE id > ?", 0)))
		},
		"named": func(db *gorm.DB) result {
			return texts(tags(db).Where("id IN (@q) OR id + 1 IN (@q)", sql.Named("q", ids(db))))
		},
		"without a context": func(db *gorm.DB) result { return texts(tags(db).Where("id IN (?)", ids(bare(db)))) },
		"generic": func(db *gorm.DB) result {
			return got(gorm.G[Tag](db).Where("id IN (?)", gorm.G[Document](db).Select("id")).Order("id").Find(ctx(db)))
		},
		"generic in FROM": func(db *gorm.DB) result {
			return got(gorm.G[Document](db).Table("(?) AS documents", gorm.G[Document](db)).Order("id").Find(ctx(db)))
		},
		"text in Where": func(db *gorm.DB) result {
			return texts(tags(db).Where("EXISTS (SELECT 1 FROM documents d WHERE d.id = tags.id)"))
		},
		"text in Select": func(db *gorm.DB) result {
			return texts(db.Model(&Tag{}).Select("(SELECT title FROM documents WHERE id = tags.id)"))
		},
		"text in Order": func(db *gorm.DB) result {
			return find[Tag](db.Order("(SELECT count(*) FROM documents WHERE id = tags.id) DESC, id"))
		},
		"text in Having": func(db *gorm.DB) result {
			return texts(tags(db).Group("name").Having("min(id) IN (SELECT id FROM documents)"))
		},
		"text in gorm.Expr": func(db *gorm.DB) result {
			return texts(tags(db).Where("id = ?", gorm.Expr("(SELECT min(id) FROM documents)")))
		},
		"text in a Preload": func(db *gorm.DB) result { return first[Shelf](db.Preload("Books", "id IN (SELECT id FROM documents)")) },
		"generic text Where": func(db *gorm.DB) result {
			return got(gorm.G[Tag](db).Where("id IN (SELECT id FROM documents)").Order("id").Find(ctx(db)))
		},
	})
}

func TestRawReadsAreFiltered(t *testing.T) {
	raw := func(text string, args ...any) call {
		return func(db *gorm.DB) result { return texts(db.Raw(text, args...)) }
	}
	const all = "SELECT * FROM documents ORDER BY id"
	checkReads(t, map[string]call{
		"Scan":                        func(db *gorm.DB) result { return with(db.Raw(all).Scan, []Document{}) },
		"Find":                        func(db *gorm.DB) result { return find[Document](db.Raw(all)) },
		"First":                       func(db *gorm.DB) result { return first[Document](db.Raw(all)) },
		"Count":                       func(db *gorm.DB) result { return count(db.Raw("SELECT count(*) FROM documents")) },
		"generic":                     func(db *gorm.DB) result { return got(gorm.G[Document](db).Raw(all).Find(ctx(db))) },
		"semicolon":                   raw("SELECT title FROM documents;" + afterSemicolon()),
		"comments":                    raw("/* FROM tags */ select title -- x\n from/**/Documents"),
		"arguments":                   raw("SELECT title FROM documents WHERE id IN ? AND title <> ? LIMIT ?", []int{1, 2, 3}, "it's", 9),
		"union":                       raw("SELECT name FROM tags UNION SELECT title FROM documents UNION ALL SELECT name FROM projects"),
		"except":                      raw("SELECT id FROM tags EXCEPT SELECT id FROM documents"),
		"self-join":                   raw("SELECT b.title FROM documents a JOIN documents b ON b.project_id = a.project_id WHERE a.id = 5"),
		"right join":                  raw("SELECT d.title FROM tags RIGHT JOIN documents d ON d.id = tags.id"),
		"full join":                   raw("SELECT coalesce(p.name, d.title) FROM projects p FULL JOIN documents d ON d.project_id = p.id"),
		"natural join":                raw("SELECT title FROM tags NATURAL LEFT JOIN documents"),
		"window":                      raw("SELECT row_number() OVER (ORDER BY id) || title FROM documents"),
		"CTE":                         raw("WITH d AS (SELECT * FROM documents) SELECT title FROM d"),
		"CTE named as a parent table": raw("WITH projects AS (SELECT 1 AS id, NULL AS deleted_at) SELECT title FROM documents JOIN projects ON projects.id = project_id"),
		"CTE named as a grant table":  raw("WITH rowguard_grants_projects AS (SELECT 1 AS id) SELECT title FROM documents"),
		"recursive CTE": raw(`WITH RECURSIVE tree AS (SELECT id, name FROM folders WHERE parent_id IS NULL
			UNION ALL SELECT f.id, f.name FROM folders f JOIN tree ON f.parent_id = tree.id) SELECT name FROM tree`),
		"postgres: lateral":        raw("SELECT d.title FROM tags, LATERAL (SELECT * FROM documents WHERE id = tags.id) d"),
		"postgres: TABLE":          raw("SELECT title FROM (TABLE documents) d"),
		"postgres: whole row":      raw("SELECT row_to_json(d)->>'title' FROM documents d"),
		"postgres: dollar quotes":  raw("SELECT title FROM documents WHERE title <> $x$ ' FROM projects $x$"),
		"postgres: DISTINCT ON":    raw("SELECT DISTINCT ON (status) title FROM documents ORDER BY status, id"),
		"postgres: SKIP LOCKED":    raw("SELECT title FROM documents ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED"),
		"postgres: locking a join": raw("SELECT d.title FROM documents d LEFT JOIN projects p ON p.id = d.project_id FOR UPDATE OF d"),
		"sqlite: rowid":            raw("SELECT rowid FROM documents"),
	})
}
