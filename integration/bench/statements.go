package main

import "time"

// statements covers lists that could mislead the choice of shape.
func (b *bench) statements() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	created := time.Unix(1600000000+int64(b.documents/2), 0)
	b.table("Other statements", handColumns...)
	return b.ratios(s, subjects, s.rivals(),
		paging[int64]("page, sorted without an index", "title", unfiltered),
		finding[int64]("equality on an indexed column", fixed("created_at = ?", created)),
		finding[int64]("range of 100 rows", fixed("created_at BETWEEN ? AND ?", created, created.Add(99*time.Second))),
		paging[int64]("page of a search that 0.1% meet", "created_at DESC", fixed("title LIKE ?", "%e 77.%")),
		paging[int64]("page of a filter that 90% meet", "created_at DESC", fixed("pages > ?", 1)),
		paging[int64]("page after a cursor", "created_at DESC", fixed("created_at < ?", created)),
		preloadParents[int64](5000))
}

// joins covers pages of documents that are joined to their projects.
func (b *bench) joins() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	b.table("Joins", handColumns...)
	return b.ratios(s, subjects, s.rivals(),
		joined("page of a join", unfiltered),
		joined("in one organisation", fixed("projects.organisation_id = ?", 1)),
		joined("in another organisation", fixed("projects.organisation_id = ?", 2)),
		joined("in the project of one name", fixed("projects.name = ?", "project 21")),
		joined("in projects that a search finds", fixed("projects.name LIKE ?", "%t 21%")))
}
