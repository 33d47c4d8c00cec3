package acl

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// MaxPageSize is the largest Limit of a query. A Limit of zero means 100.
const MaxPageSize = 1000

const defaultPageSize = 100

// Page is part of a list.
type Page[T any] struct {
	Items []T `json:"items"`
	// Next, given as the query's After, continues the list. It is empty on the last page.
	Next string `json:"next,omitempty"`
}

var errCursor = fmt.Errorf("%w: After is not from this list; pass the Next of its previous page, or nothing for the first", policy.ErrInvalid)

// paging checks a query's After and Limit. The position is nil for the first page.
func paging(after string, limit, width int) (position []string, size int, err error) {
	if limit < 0 || limit > MaxPageSize {
		return nil, 0, fmt.Errorf("%w: a page cannot have %d items; give a Limit of 1 to %d", policy.ErrInvalid, limit, MaxPageSize)
	}
	position, err = readCursor(after, width)
	return position, cmp.Or(limit, defaultPageSize), err
}

func cursor(position ...string) string {
	data, _ := json.Marshal(position) // a list of strings always marshals
	return base64.RawURLEncoding.EncodeToString(data)
}

func readCursor(after string, width int) (position []string, err error) {
	if after == "" {
		return nil, nil
	}
	data, err := base64.RawURLEncoding.DecodeString(after)
	if err != nil || json.Unmarshal(data, &position) != nil || len(position) != width || !storable(position...) {
		return nil, errCursor
	}
	return position, nil
}

// storable reports whether both databases take the values as text.
func storable(values ...string) bool {
	joined := strings.Join(values, " ")
	return utf8.ValidString(joined) && !strings.ContainsRune(joined, 0)
}

// pageOf makes a page from items, of which there are more than size if the list goes on.
func pageOf[T any](items []T, size int, position func(T) []string) Page[T] {
	if len(items) <= size {
		return Page[T]{Items: append([]T{}, items...)}
	}
	return Page[T]{items[:size], cursor(position(items[size-1])...)}
}

// keyAt reads a position in a list of t's rows. The key is nil at the start.
func keyAt(t *model.Table, position []string) (conn.Row, error) {
	key := t.ReadKey(position)
	if key == nil && position != nil {
		return nil, errCursor
	}
	return key, nil
}

// beyond holds for the rows of t, called alias, that come after key. Nil is before all.
func beyond(t *model.Table, alias expr, key conn.Row) expr {
	if key == nil {
		return sqltext.True()
	}
	return sqltext.F("{} > {}", sqltext.Tuple(t.Key.Of(alias)...), sqltext.Tuple(sqltext.Vals(key)...))
}
