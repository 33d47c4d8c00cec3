package paths_test

import (
	"slices"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

func columns(names ...string) []clause.Column {
	list := make([]clause.Column, len(names))
	for i, name := range names {
		list[i].Name = name
	}
	return list
}

func where(text string) clause.Where {
	return clause.Where{Exprs: []clause.Expression{gorm.Expr(text)}}
}

func rename() clause.Set { return clause.AssignmentColumns([]string{"name"}) }

func TestSaveIsAnInsertOrAnUpdate(t *testing.T) {
	loaded := func(db *gorm.DB) result {
		return with(db.Save, Project{ID: 1, Name: "x", Documents: []Document{
			{ID: 1, Title: "y", Status: "draft", Cover: &Cover{ID: 1}, Tags: []Tag{{ID: 1, Name: "red"}, {Name: "new"}}}, {Title: "new"},
		}})
	}
	checkWrites(t, []write{
		{"no key", anyone, anyone, func(db *gorm.DB) result { return with(db.Save, Team{Slug: "new", Tasks: []Task{{Name: "t"}}}) }},
		{"new key", denied, denied, func(db *gorm.DB) result { return with(db.Save, Task{ID: 50, TeamID: id(1)}) }},
		{"new composite key", anyone, anyone, func(db *gorm.DB) result { return with(db.Save, Seat{Hall: "a-hall", Number: 3}) }},
		{"existing", denied, denied, func(db *gorm.DB) result { return with(db.Save, Document{ID: 1, Title: "x", ProjectID: id(1)}) }},
		{"existing, moved", denied, denied, func(db *gorm.DB) result { return with(db.Save, Document{ID: 1, ProjectID: id(3)}) }},
		{"soft-deleted", denied, denied, func(db *gorm.DB) result { return with(db.Save, Document{ID: 6, ProjectID: id(1)}) }},
		{"Select", denied, absent, func(db *gorm.DB) result { return with(db.Select("Title").Save, Document{ID: 1, Title: "x"}) }},
		{"Omit", denied, denied, func(db *gorm.DB) result { return with(db.Omit("ProjectID").Save, Document{ID: 1, Title: "x"}) }},
		{"map", denied, absent, func(db *gorm.DB) result {
			return done(db.Table("seats").Where("holder = 'ann'").Select("holder").Save(map[string]any{"holder": "x"}))
		}},
		{"slice", denied, denied, func(db *gorm.DB) result {
			return with(db.Save, []Team{{ID: 1, Slug: "x"}, {Slug: "y"}, {ID: 50, Slug: "z"}})
		}},
		{"slice with composite keys", denied, denied, func(db *gorm.DB) result {
			return with(db.Save, []Seat{{Hall: "a-hall", Number: 1}, {Hall: "a-hall", Number: 3}})
		}},
		{"with associations", denied, denied, loaded},
		{"with a new belongs-to", denied, denied, func(db *gorm.DB) result { return with(db.Save, Team{ID: 1, Sponsor: &Sponsor{Name: "new"}}) }},
		{"FullSaveAssociations", denied, denied, func(db *gorm.DB) result { return loaded(db.Session(&gorm.Session{FullSaveAssociations: true})) }},
	})
}

// Plain GORM saves the associations before it finds that the row is new, which a
// foreign key forbids. So the order differs, but each hook still runs once.
func TestSaveOfANewKeyRunsTheHooksOfItsAssociations(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		save := func(name string) call {
			return func(db *gorm.DB) result {
				return with(db.Save, Team{ID: 50, Name: name, Sponsor: &Sponsor{}, Tasks: []Task{{}}, Skills: []Skill{{}}})
			}
		}
		e := w.observe(t, as(w.db, "dave"), save("new"))
		want := []string{
			"Sponsor.AfterCreate", "Sponsor.AfterSave", "Sponsor.BeforeCreate", "Sponsor.BeforeSave",
			"Task.AfterCreate", "Task.AfterSave", "Task.BeforeCreate", "Task.BeforeSave",
			"Team.AfterSave", "Team.AfterUpdate", "Team.BeforeSave", "Team.BeforeUpdate",
		}
		if slices.Sort(e.hooks); !slices.Equal(e.hooks, want) || len(e.changes) != 5 || len(e.grants) != 3 {
			t.Errorf("got %v\ngrants %q", e, e.grants)
		}
		if e := w.observe(t, as(w.db, "dave").Session(&gorm.Session{SkipHooks: true}), save("new")); len(e.hooks) > 0 || len(e.changes) != 5 {
			t.Errorf("with SkipHooks, got %v", e)
		}
		w.stopped(t, as(w.db, "dave"), save("banned"), policy.ErrForbidden)
	})
}

func TestSavesThatShareAContextKeepTheirHooks(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		hooks, nested := 0, false
		db := withHook(as(w.db, "dave"), func(name string, tx *gorm.DB) error {
			if name == "Task.BeforeCreate" {
				hooks++
			}
			if name != "Team.AfterUpdate" || nested {
				return nil
			}
			nested = true
			return tx.Save(&Team{ID: 51, Slug: "inner", Tasks: []Task{{}}}).Error
		})
		if must(t, db.Save(&Team{ID: 50, Slug: "outer", Tasks: []Task{{}}}).Error); hooks != 2 {
			t.Errorf("BeforeCreate ran for %d of 2 tasks", hooks)
		}
	})
}

func TestAnUpsertUpdatesOnlyWhatItMay(t *testing.T) {
	upsert := func(c clause.OnConflict, more ...clause.Expression) call {
		return func(db *gorm.DB) result {
			return with(db.Clauses(c).Clauses(more...).Create, []Team{{ID: 50, Slug: "new", Name: "n"}, {ID: 1, Slug: "a-team", Name: "x", Code: "A1"}})
		}
	}
	bySlug := clause.OnConflict{Columns: columns("slug"), DoUpdates: rename()}
	keyless := func(c clause.OnConflict) call {
		return func(db *gorm.DB) result {
			return with(db.Clauses(c).Create, []Team{{Slug: "a-team", Name: "x"}, {Slug: "new", Tasks: []Task{{}}}})
		}
	}
	checkWrites(t, []write{
		{"UpdateAll", denied, denied, upsert(clause.OnConflict{UpdateAll: true})},
		{"DoUpdates", denied, denied, upsert(clause.OnConflict{Columns: columns("id"), DoUpdates: rename()})},
		{"expression", denied, denied, upsert(clause.OnConflict{Columns: columns("id"),
			DoUpdates: clause.Assignments(map[string]any{"name": gorm.Expr("teams.name || ?", "!")})})},
		{"Where that holds", denied, denied, upsert(clause.OnConflict{UpdateAll: true, Where: where("teams.name = 'A' OR teams.name = 'B'")})},
		{"Where that fails", denied, denied, upsert(clause.OnConflict{UpdateAll: true, Where: where("teams.name = 'Z'")})},
		{"Returning", denied, denied, upsert(bySlug, clause.Returning{})},
		{"unique column", denied, denied, keyless(bySlug)},
		{"unique column, UpdateAll", denied, denied, keyless(clause.OnConflict{Columns: columns("slug"), UpdateAll: true})},
		{"TargetWhere", denied, denied, func(db *gorm.DB) result {
			partial := clause.OnConflict{Columns: columns("code"), TargetWhere: where("code <> ''"), DoUpdates: rename()}
			return with(db.Clauses(partial).Create, []Team{{Slug: "p", Code: "A1", Name: "x"}, {Slug: "q"}})
		}},
		{"postgres: OnConstraint", denied, denied, keyless(clause.OnConflict{OnConstraint: "uni_teams_slug", DoUpdates: rename()})},
		{"DoNothing", anyone, anyone, upsert(clause.OnConflict{DoNothing: true})},
		{"DoNothing on a hidden row", anyone, anyone, func(db *gorm.DB) result {
			return with(db.Clauses(clause.OnConflict{DoNothing: true}).Create, []Team{{Slug: "b-team"}, {Slug: "new"}})
		}},
		{"map", denied, denied, func(db *gorm.DB) result {
			return done(db.Table("teams").Clauses(bySlug).Create(map[string]any{"slug": "a-team", "name": "x"}))
		}},
		{"generic", denied, denied, func(db *gorm.DB) result {
			team := Team{Slug: "a-team", Name: "x"}
			return failed(gorm.G[Team](db, bySlug).Create(ctx(db), &team), &team)
		}},
	})
}

func TestAnUpsertGainsNoRight(t *testing.T) {
	checkStopped(t, policy.ErrForbidden, map[string]call{
		"Save over a hidden row": func(db *gorm.DB) result { return done(db.Save(&Document{ID: 3, ProjectID: id(1)})) },
		"one hidden among many":  func(db *gorm.DB) result { return done(db.Save([]*Document{{ID: 4}, {ID: 50}, {ID: 3}})) },
		"new key": func(db *gorm.DB) result {
			c := clause.OnConflict{Columns: columns("id"), DoUpdates: clause.Assignments(map[string]any{"id": 50})}
			return done(db.Clauses(c).Create(&Document{ID: 8}))
		},
		"move to a hidden parent": func(db *gorm.DB) result { return done(db.Save(&[]Document{{ID: 8, ProjectID: id(2)}})) },
		"insert that no rule allows": func(db *gorm.DB) result {
			return done(db.Save(&[]Team{{ID: 1, Slug: "a-team"}, {ID: 50, Name: "banned"}}))
		},
		"children of a skipped row": func(db *gorm.DB) result {
			return done(db.Clauses(clause.OnConflict{DoNothing: true}).Create(&Team{ID: 2, Tasks: []Task{{}}}))
		},
		"FullSaveAssociations on a hidden belongs-to": func(db *gorm.DB) result {
			return done(db.Session(&gorm.Session{FullSaveAssociations: true}).Updates(&Team{ID: 1, Sponsor: &Sponsor{ID: 2, Name: "x"}}))
		},
	})
}

func TestSavingALoadedRowNeedsOnlyUpdateOnIt(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.exec(t, grantSQL("documents", "1", "carol", policy.Update))
		carol := as(w.db, "carol")
		var d Document
		must(t, carol.Preload(clause.Associations).Preload("Project.Documents.Cover").Preload("Project.Folders").First(&d, 1).Error)
		d.Title = "x"
		w.changed(t, carol.Save(&d).Error, "-documents|1|", "+documents|1|x|", "+"+grantsOf+"documents|1|user:carol")

		// Bob's team names a sponsor that he cannot see.
		w.changed(t, as(w.db, "bob").Save(&Team{ID: 2, Slug: "x", Sponsor: &Sponsor{ID: 1}}).Error, "-teams|2|", "+teams|2|x|")
	})
}
