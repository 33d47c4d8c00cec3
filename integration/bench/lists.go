package main

import (
	"fmt"
	"math"
	"slices"
)

func (b *bench) usual() (*site, []*subject, error) { return documents{n: b.documents}.open(b) }

func listWorks[K key]() []work {
	return []work{page[K](), count("documents"), oneProject[K](), preloadParents[K](50), preloadChildren[K](20)}
}

// lists is the comparison with hand-written SQL and row-level security.
func (b *bench) lists() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	if err := s.sharedGrants(); err != nil {
		return err
	}
	rls, err := b.rowSecurity(s)
	if err != nil {
		return err
	}
	contestants := slices.Concat(s.rivals(), s.written(sharedText), []contestant{s.unprotected(), rls})
	var cells []*cell
	for _, w := range listWorks[int64]() {
		more, err := b.compare(w, subjects, contestants)
		if err != nil {
			return err
		}
		cells = append(cells, more...)
	}
	b.table(fmt.Sprintf("Lists, %s documents", thousands(b.documents)), slices.Concat(handColumns, []string{"row-level security", "ratio", "unprotected"})...)
	for _, c := range cells {
		rival := c.first(rowSecurity)
		b.row(append(b.againstHand(c), rival.String(), c.ratio(rival), c.first(unprotected).String())...)
	}
	return nil
}

// peers compares the same lists with Casbin and OpenFGA. It is a section apart
// because their large heaps would slow the other contestants down.
func (b *bench) peers() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	casbin, err := s.casbin()
	if err != nil {
		return err
	}
	fga, err := b.openFGA(s)
	if err != nil {
		return err
	}
	b.table("Casbin and OpenFGA", "work", "subject sees", "rowguard", casbin.name, fga.name)
	var logs [2]float64
	works := listWorks[int64]()
	for _, w := range works {
		cells, err := b.compare(w, subjects, []contestant{s.rowguard(), casbin, fga})
		if err != nil {
			return err
		}
		for _, c := range cells {
			we, rivals := c.entries[0], c.entries[1:]
			b.row(c.work, c.subject.label, we.String(), rivals[0].String(), rivals[1].String())
			for i, rival := range rivals {
				logs[i] += math.Log(rival.over(we))
			}
		}
	}
	means := []string{"times slower, geometric mean", "", ""}
	for _, sum := range logs {
		means = append(means, digits(math.Exp(sum/float64(len(works)*len(subjects)))))
	}
	b.row(means...)
	return nil
}
