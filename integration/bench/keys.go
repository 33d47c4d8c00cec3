package main

import (
	"slices"
	"strconv"
)

// of counts what one run of e sends.
func (t *tally) of(e *entry) (int, error) {
	least := 0
	for i := range 2 { // one of the runs may read the memberships again
		if e.before != nil {
			if err := e.before(); err != nil {
				return 0, err
			}
		}
		start := t.Load()
		if _, err := e.run(); err != nil {
			return 0, err
		}
		if n := int(t.Load() - start); i == 0 || n < least {
			least = n
		}
	}
	return least, nil
}

// countedRows adds a row under handColumns for each cell, followed by its number of statements.
func (b *bench) countedRows(s *site, cells []*cell) error {
	for _, c := range cells {
		sent, err := s.sent.of(c.first(ours))
		if err != nil {
			return err
		}
		b.row(append(b.againstHand(c), strconv.Itoa(sent))...)
		if err := b.printSQL(s, c.first(ours), c.first(handWritten)); err != nil {
			return err
		}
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
	for _, w := range []work{readByKey[int64](), updateByKey(), deleteByKey(s)} {
		cells, err := b.compare(w, subjects, contestants)
		if err != nil {
			return err
		}
		if err := b.countedRows(s, cells); err != nil {
			return err
		}
	}
	return s.vacuum()
}

func (s *site) vacuum() error {
	return s.exec("VACUUM (INDEX_CLEANUP ON) documents, rowguard_grants_documents")
}
