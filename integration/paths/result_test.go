package paths_test

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"gorm.io/gorm"
)

// call is something that an application does with GORM.
type call func(db *gorm.DB) result

// result is all that a call gives back.
type result struct {
	value any
	rows  int64
	err   error
}

func (r result) String() string {
	value, err := json.Marshal(r.value)
	if err != nil {
		panic(err)
	}
	return fmt.Sprintf("%s, %d rows, error %v", value, r.rows, r.err)
}

func done(tx *gorm.DB, value ...any) result { return result{value, tx.RowsAffected, tx.Error} }

func got[T any](value T, err error) result { return result{value: value, err: err} }

func affected(rows int, err error) result { return result{rows: int64(rows), err: err} }

func failed(err error, value ...any) result { return result{value: value, err: err} }

// with runs a finisher on a value that it may fill in.
func with[T any](finisher func(any) *gorm.DB, value T) result { return done(finisher(&value), &value) }

func find[T any](tx *gorm.DB, conds ...any) result {
	var rows []T
	return done(tx.Find(&rows, conds...), &rows)
}

func first[T any](tx *gorm.DB, conds ...any) result {
	var row T
	return done(tx.First(&row, conds...), &row)
}

func count(tx *gorm.DB) result {
	var n int64
	return done(tx.Count(&n), &n)
}

// texts scans the single column of a query, in sorted order.
func texts(tx *gorm.DB) result {
	values, err := column(tx.Rows())
	slices.Sort(values)
	return got(values, err)
}

func column(rows *sql.Rows, err error) ([]string, error) {
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var values []string
	for rows.Next() {
		var v sql.NullString
		if err := rows.Scan(&v); err != nil {
			return nil, err
		}
		values = append(values, v.String)
	}
	return values, rows.Err()
}

// sees fails the test unless a query's single column has these values, given in sorted order.
func sees(t *testing.T, tx *gorm.DB, want ...string) {
	t.Helper()
	if r := texts(tx); r.err != nil || !slices.Equal(r.value.([]string), want) {
		t.Errorf("got %v, want %q", r, want)
	}
}
