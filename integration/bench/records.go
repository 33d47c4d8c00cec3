package main

import (
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/policy"
)

// record is a model that has an integer key. The work in this file suits any such model.
type record interface {
	// fingerprint stands for all that must be equal when two contestants return the row.
	fingerprint() int64
}

// readRecord reads the subject's own row by its key.
func readRecord[R record]() work {
	return work{name: "read by key", needs: policy.Read, run: func(v view, u *subject, a *answer) error {
		var row R
		err := v.documents(v.db).First(&row, u.document).Error
		a.add(row.fingerprint())
		return err
	}}
}

// pageRecords reads the first 50 rows in key order.
func pageRecords[R record]() work {
	byKey := clause.OrderByColumn{Column: clause.PrimaryColumn}
	return work{name: "page of 50", needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
		var rows []R
		err := v.limit(v.documents(v.db), 50).Order(byKey).Find(&rows).Error
		for _, row := range rows {
			a.add(row.fingerprint())
		}
		return err
	}}
}

// countRecords names its table through the model, so that a hand-written form can put a subquery in its place.
func countRecords[R record]() work {
	return work{name: "count", needs: policy.Read, run: func(v view, _ *subject, a *answer) error {
		var n int64
		err := v.documents(v.db).Model(new(R)).Count(&n).Error
		a.rows = uint64(n)
		return err
	}}
}
