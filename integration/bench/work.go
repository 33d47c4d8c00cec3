package main

import (
	"fmt"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// work is GORM code that is the same for every contestant.
type work struct {
	name  string
	needs policy.Permission
	// limited is set if it calls view.limit.
	limited bool
	run     func(v view, u *subject, a *answer) error
	before  func(u *subject) error
}

func note[K key](a *answer, docs ...Document[K]) {
	for i := range docs {
		a.add(docs[i].Serial)
		if docs[i].Project != nil {
			a.add(-docs[i].Serial)
		}
	}
}

func readByKey[K key]() work {
	return work{name: "read by key", needs: policy.Read, run: func(v view, u *subject, a *answer) error {
		var doc Document[K]
		err := v.documents(v.db).First(&doc, "id = ?", keyOf[K](u.document)).Error
		note(a, doc)
		return err
	}}
}

// finding reads the documents that narrow selects.
func finding[K key](name string, narrow scope) work {
	return work{name: name, needs: policy.Read, run: func(v view, _ *subject, a *answer) error {
		return find[K](narrow(v.documents(v.db)), a)
	}}
}

// paging reads the first 50 of them, in an order.
func paging[K key](name, order string, narrow scope) work {
	return work{name: name, needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
		return find[K](narrow(v.limit(v.documents(v.db), 50)).Order(order), a)
	}}
}

func find[K key](query *gorm.DB, a *answer) error {
	var docs []Document[K]
	err := query.Find(&docs).Error
	note(a, docs...)
	return err
}

func page[K key]() work { return paging[K]("page of 50", "created_at DESC", unfiltered) }

func count(table string) work {
	return work{name: "count", needs: policy.Read, run: func(v view, _ *subject, a *answer) error {
		var n int64
		err := v.documents(v.db).Table(table).Count(&n).Error
		a.rows = uint64(n)
		return err
	}}
}

func oneProject[K key]() work {
	return work{name: "one project", needs: policy.Read, run: func(v view, u *subject, a *answer) error {
		return find[K](v.documents(v.db).Where("project_id = ?", keyOf[K](u.project)), a)
	}}
}

// preloadParents reads the latest n documents, and the project of each.
func preloadParents[K key](n int) work {
	name := fmt.Sprintf("%s documents, Preload project", thousands(n))
	return work{name: name, needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
		return find[K](v.limit(v.documents(v.db), n).Order("created_at DESC").Preload("Project", v.projects), a)
	}}
}

// preloadChildren reads the first n projects, and the documents of each.
func preloadChildren[K key](n int) work {
	name := fmt.Sprintf("%d projects, Preload documents", n)
	return work{name: name, needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
		var projects []Project[K]
		err := v.limit(v.projects(v.db), n).Order("id").Preload("Documents", v.documents).Find(&projects).Error
		for _, p := range projects {
			note(a, p.Documents...)
		}
		return err
	}}
}

func updateByKey() work {
	return work{name: "update by key", needs: policy.Update, run: func(v view, u *subject, a *answer) error {
		res := v.documents(v.db).Model(&Document[int64]{ID: int64(u.document)}).Update("pages", 1)
		return changedOne(a, res.RowsAffected, res.Error)
	}}
}

// deleteByKey deletes a copy of the subject's document, which has the same grants.
func deleteByKey(s *site) work {
	// A new key each time, or dead index entries would pile up under one.
	spare := int64(0)
	return work{
		name: "delete by key", needs: policy.Delete,
		before: func(u *subject) error {
			spare--
			return s.admin.Exec(`WITH copy AS (INSERT INTO documents (id, project_id) SELECT ?, project_id FROM documents WHERE id = ?)
INSERT INTO rowguard_grants_documents (key1, principal, permission, granted_by, granted_at)
SELECT ?, principal, permission, '', 0 FROM rowguard_grants_documents WHERE key1 = ?`, spare, u.document, spare, u.document).Error
		},
		run: func(v view, _ *subject, a *answer) error {
			res := v.documents(v.db).Delete(&Document[int64]{ID: spare})
			return changedOne(a, res.RowsAffected, res.Error)
		},
	}
}

func changedOne(a *answer, n int64, err error) error {
	if a.rows = uint64(n); err == nil && n != 1 {
		return fmt.Errorf("%d rows changed, and not one", n)
	}
	return err
}

// joined reads the latest documents whose project can be read too, and meets also.
func joined(name string, also scope) work {
	return work{name: name, needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
		query := also(v.projects(v.documents(v.db))).Joins("JOIN projects ON projects.id = documents.project_id")
		return find[int64](v.limit(query, 50).Order("documents.created_at DESC"), a)
	}}
}
