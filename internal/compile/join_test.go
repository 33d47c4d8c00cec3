package compile_test

import (
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	f "github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

type (
	Board struct {
		ID       int64
		Site     int64  `gorm:"index"`
		ParentID *int64 `gorm:"index"`
		Name     string
		Boards   []Board `gorm:"foreignKey:ParentID"`
		Cards    []Card
	}
	Card struct {
		ID      int64
		BoardID int64 `gorm:"index"`
		Text    string
	}
)

const grant = "INSERT INTO rowguard_grants_boards (key1, principal, permission, granted_by, granted_at) "

func boards(t *testing.T, d testdb.Database, links []string, statements ...string) *f.World {
	board := policy.Protect(&Board{}).InstanceLevel()
	for _, link := range links {
		board = board.Propagate(link)
	}
	w := f.New(t, d, f.Options{Models: []any{&Board{}, &Card{}}, Policy: []*policy.Entity{board, policy.Protect(&Card{})}})
	for _, statement := range statements {
		w.Must(w.System.Exec(statement).Error)
	}
	return w
}

func TestAJoinStartsFromItsParentsOnlyWhereFewAreLeft(t *testing.T) {
	w := boards(t, testdb.Postgres(t), []string{"Cards"},
		"INSERT INTO boards (id, site, name) SELECT n, n % 10, 'board ' || n FROM generate_series(1, 1000) n",
		"INSERT INTO cards SELECT n, n * 7 % 1000 + 1, repeat('.', 200) FROM generate_series(1, 60000) n",
		grant+"SELECT id, 'user:alice', 'read', '', 0 FROM boards WHERE site = 1 OR id = 2",
		"ANALYZE boards", "ANALYZE cards")
	for name, c := range map[string]struct {
		where              string
		arg                any
		fromBoards, counts bool
	}{
		"a site that she sees":          {"boards.site = ?", 1, false, true},
		"a site where she sees little":  {"boards.site = ?", 2, true, true},
		"one board":                     {"boards.name = ?", "board 11", true, true},
		"a search that few boards meet": {"boards.name LIKE ?", "board 11", true, false},
		"a search that all boards meet": {"boards.name LIKE ?", "board%", false, false},
	} {
		page := func(db *gorm.DB) (ids []int64) {
			w.Must(db.Model(&Card{}).Joins("JOIN boards ON boards.id = cards.board_id").Where(c.where, c.arg).Order("cards.id DESC").Limit(50).Pluck("cards.id", &ids).Error)
			return ids
		}
		log := &recorder{Interface: logger.Discard}
		got, want := page(w.As("alice").Session(&gorm.Session{Logger: log})), page(w.System.Where("boards.site = 1 OR boards.id = 2"))
		if len(want) != 50 || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
		sent := len(log.sent)
		if page(w.As("alice").Session(&gorm.Session{Logger: log})); c.counts && len(log.sent) != sent+1 {
			t.Errorf("%s: the next request took %d statements", name, len(log.sent)-sent)
		}
		last := log.sent[len(log.sent)-1]
		fromBoards := strings.Contains(last, `boards."id" IS NOT DISTINCT FROM`)
		counts := slices.ContainsFunc(log.sent, func(s string) bool { return strings.HasPrefix(s, "SELECT count(*) FROM (SELECT 1") })
		if fromBoards != c.fromBoards || counts != c.counts || strings.Contains(last, `"board_id" = ANY(`) {
			t.Errorf("%s: starts from the boards: %t, counts them: %t; want %t and %t\n%s", name, fromBoards, counts, c.fromBoards, c.counts, last)
		}
	}
}

func TestARowInADeepTreeIsFoundFromAboveOnlyByASubjectWhoSeesLittle(t *testing.T) {
	const numbers = "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 2001) "
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		// Forty chains of fifty boards hang from board 1. The last chain runs from 41 down to 2001.
		w := boards(t, d, []string{"Boards", "Cards"},
			numbers+"INSERT INTO boards (id, parent_id) SELECT n, CASE WHEN n > 41 THEN n - 40 WHEN n > 1 THEN 1 END FROM s",
			"INSERT INTO cards (id, board_id) VALUES (1, 2001), (2, 2000)",
			grant+"VALUES (1, 'user:all', 'read', '', 0), (41, 'user:chain', 'read', '', 0), (2001, 'user:leaf', 'read', '', 0)")
		for range 32 { // only a process that keeps reading the tree looks at its depth
			w.Sees(w.As("all").Model(&Card{}).Where("id = 1"), "id", "1")
		}
		for user, c := range map[string]struct {
			cards, boards []string
			down          bool
		}{
			"all":   {[]string{"1", "2"}, []string{"2000", "2001"}, false},
			"chain": {[]string{"1"}, []string{"2001"}, true},
			"leaf":  {[]string{"1"}, []string{"2001"}, false},
		} {
			log := &recorder{Interface: logger.Discard}
			db := w.As(user).Session(&gorm.Session{Logger: log})
			for want, query := range map[*[]string]*gorm.DB{
				&c.cards: db.Model(&Card{}).Where("id IN (1, 2)"), &c.boards: db.Model(&Board{}).Where("id IN (2000, 2001)"),
			} {
				w.Sees(query, "id", *want...)
				if last := log.sent[len(log.sent)-1]; strings.Contains(last, "above") == c.down {
					t.Errorf("%s: want a walk down: %t; got %s", user, c.down, last)
				}
			}
		}
	})
}
