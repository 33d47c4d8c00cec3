package main

import (
	"time"

	"github.com/rowguard/rowguard/policy"
)

// statements covers lists that could mislead the choice of shape.
func (b *bench) statements() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	finding := func(name, condition string, args ...any) work {
		return work{name: name, needs: policy.Read, run: func(v view, _ *subject, a *answer) error {
			var docs []Document[int64]
			err := v.documents(v.db).Where(condition, args...).Find(&docs).Error
			note(a, docs...)
			return err
		}}
	}
	paging := func(name, condition string, args ...any) work {
		return work{name: name, needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
			var docs []Document[int64]
			err := v.limit(v.documents(v.db), 50).Where(condition, args...).Order("created_at DESC").Find(&docs).Error
			note(a, docs...)
			return err
		}}
	}
	created := time.Unix(1600000000+int64(b.documents/2), 0)
	b.table("Other statements", handColumns...)
	return b.versus(listTarget, subjects, s.rivals(),
		sorted[int64]("page, sorted without an index", "title"),
		finding("equality on an indexed column", "created_at = ?", created),
		finding("range of 100 rows", "created_at BETWEEN ? AND ?", created, created.Add(99*time.Second)),
		paging("page of a search that 0.1% meet", "title LIKE ?", "%e 77.%"),
		paging("page of a filter that 90% meet", "pages > ?", 1),
		paging("page after a cursor", "created_at < ?", created),
		joined("page of a join", unfiltered),
		joined("page of a join, in one organisation", fixed("projects.organisation_id = ?", 1)),
		preloadParents[int64](5000))
}
