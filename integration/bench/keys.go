package main

import (
	"fmt"
	"slices"
	"strconv"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// statementsOf counts what one run of e sends.
func (s *site) statementsOf(e *entry) (int, error) {
	least := 0
	for i := range 2 { // one of the runs may read the memberships again
		if e.before != nil {
			if err := e.before(); err != nil {
				return 0, err
			}
		}
		start := s.sent.Load()
		if _, err := e.run(); err != nil {
			return 0, err
		}
		if n := int(s.sent.Load() - start); i == 0 || n < least {
			least = n
		}
	}
	return least, nil
}

// markStatements marks how many statements rowguard sends in c.
func (b *bench) markStatements(s *site, c *cell, most int) (string, error) {
	n, err := s.statementsOf(c.first(ours))
	return b.mark(n <= most, strconv.Itoa(n), fmt.Sprintf("%s, %s, at most %d statements", c.work, c.subject.label, most)), err
}

// keys covers work on rows that are named by key.
func (b *bench) keys() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	contestants := append([]contestant{s.rowguard()}, s.written(exists, correlated, hashed, arrays)...)
	b.table("By key", slices.Concat(handColumns, []string{"statements"})...)
	for i, w := range []work{readByKey[int64](), updateByKey(), deleteByKey(s)} {
		cells, err := b.compare(w, subjects, contestants)
		if err != nil {
			return err
		}
		for _, c := range cells {
			sent, err := b.markStatements(s, c, min(1+2*i, 3)) // GORM puts BEGIN and COMMIT around a write
			if err != nil {
				return err
			}
			b.row(append(b.againstHand(c, keyTarget), sent)...)
		}
	}
	if err := s.vacuum(); err != nil {
		return err
	}
	return b.permissions(s, subjects)
}

func (s *site) vacuum() error {
	return s.exec("VACUUM (INDEX_CLEANUP ON) documents, rowguard_grants_documents")
}

func (b *bench) permissions(s *site, subjects []*subject) error {
	docs := make([]Document[int64], 100)
	for i := range docs {
		docs[i].ID = int64(1 + i*(b.documents/100))
	}
	cells, err := b.compare(work{name: "Permissions on 100 rows", run: func(_ view, u *subject, a *answer) error {
		held, err := s.guard.Permissions(u.ctx, docs)
		for _, permissions := range held {
			a.add(int64(len(permissions)))
		}
		return err
	}}, subjects, []contestant{s.rowguard()})
	if err != nil {
		return err
	}
	for _, c := range cells {
		sent, err := b.markStatements(s, c, 1)
		if err != nil {
			return err
		}
		b.row(c.work, c.subject.label, c.first(ours).String(), "", "", sent)
	}
	return nil
}

// inserts compares with code that inserts the rows and their grants, and checks nothing.
func (b *bench) inserts() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	const remove = "DELETE FROM documents WHERE id >= 1000000000"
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
				return s.exec(remove)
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
		for _, c := range cells {
			sent, err := b.markStatements(s, c, 4) // BEGIN, the rows, the grants, COMMIT
			if err != nil {
				return err
			}
			b.row(append(b.againstHand(c, insertTarget), sent)...)
		}
	}
	if err := s.exec(remove); err != nil {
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
