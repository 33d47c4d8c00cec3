package main

import (
	"slices"
	"strconv"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

const removeInserted = "DELETE FROM documents WHERE id >= 1000000000"

// inserts compares with code that inserts the rows and their grants, and checks nothing.
func (b *bench) inserts() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	b.table("Inserts", slices.Concat(handColumns, []string{"statements"})...)
	for _, batch := range []struct {
		name string
		size int
		// apart gives the rows two parents, and keys that are not consecutive.
		apart bool
	}{{"1 with owner", 1, false}, {"1,000 with owner", 1000, false}, {"1,000, in two projects and with gaps between keys", 1000, true}} {
		var cells []*cell
		for n, u := range subjects[1:] { // the first may create nowhere
			var docs []Document[int64]
			// The second project is the next, or for the subject with one organisation the next of that.
			step := []int{1, documents{n: b.documents}.organisations(), 1}[n]
			before := func() error {
				docs = slices.Repeat([]Document[int64]{{ProjectID: int64(u.project), Title: "new"}}, batch.size)
				for i := 0; batch.apart && i < len(docs); i++ {
					docs[i].ID, docs[i].ProjectID = int64(2_000_000_000+2*i), int64(u.project+i%2*step)
				}
				return s.exec(removeInserted)
			}
			cells = append(cells, &cell{work: batch.name, subject: u, entries: []*entry{
				{name: "rowguard", role: ours, before: before, run: func() (answer, error) {
					res := s.guarded.WithContext(u.ctx).Create(&docs)
					return answer{rows: uint64(res.RowsAffected)}, res.Error
				}},
				{name: "no check", role: handWritten, before: before, run: func() (answer, error) { return insertByHand(s, u, docs) }},
			}})
		}
		if err := b.measure(cells...); err != nil {
			return err
		}
		if err := b.countedRows(s, cells); err != nil {
			return err
		}
	}
	if err := s.exec(removeInserted); err != nil {
		return err
	}
	return s.vacuum()
}

func insertByHand(s *site, u *subject, docs []Document[int64]) (a answer, err error) {
	err = s.plain.WithContext(u.ctx).Transaction(func(tx *gorm.DB) error {
		if err := tx.Create(&docs).Error; err != nil {
			return err
		}
		keys := make([]string, len(docs))
		for i := range docs {
			keys[i] = strconv.FormatInt(docs[i].ID, 10)
		}
		res := tx.Exec("INSERT INTO rowguard_grants_documents (key1, principal, permission, granted_by, granted_at) SELECT unnest(?::bigint[]), ?, 'owner', ?, ?",
			array(keys), string(policy.User(u.ID)), u.ID, tx.NowFunc().UnixMilli())
		a.rows = uint64(res.RowsAffected)
		return res.Error
	})
	return a, err
}
