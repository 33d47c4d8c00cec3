package main

import (
	"fmt"
	"slices"
	"strconv"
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

// countedRows adds a row under handColumns for each cell, followed by its number of statements.
func (b *bench) countedRows(s *site, cells []*cell, t target, most int) error {
	for _, c := range cells {
		sent, err := b.markStatements(s, c, most)
		if err != nil {
			return err
		}
		b.row(append(b.againstHand(c, t), sent)...)
	}
	return nil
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
		if err := b.countedRows(s, cells, keyTarget, min(1+2*i, 3)); err != nil { // GORM puts BEGIN and COMMIT around a write
			return err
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
