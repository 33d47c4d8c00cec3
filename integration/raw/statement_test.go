package raw

import (
	"database/sql"
	"testing"

	"github.com/rowguard/rowguard/internal/fixture"
)

const (
	owners = "SELECT name, principal FROM boards JOIN rowguard_grants_boards ON key1 = id WHERE id NOT IN (11, 12, 13)"
	boards = "SELECT name FROM boards"
	cards  = "SELECT text FROM cards"
	votes  = "SELECT id, votes FROM cards"
)

func TestInsertedRowsAreJudgedAndGetTheirOwner(t *testing.T) {
	try(t,
		gives("INSERT INTO boards (name) VALUES (?), ('b');", owners, "a/user:ann b/user:ann", "a"),
		gives("insert into BOARDS values (21, 'a') -- done", owners, "a/user:ann"),
		gives("INSERT INTO boards DEFAULT VALUES", owners, "/user:ann"),
		gives("INSERT INTO boards AS b (name) VALUES (@name)", owners, "a/user:ann", sql.Named("name", "a")),
		gives("INSERT INTO boards (name) SELECT text FROM cards", owners, "mine/user:ann shown/user:ann"),
		gives("INSERT INTO boards SELECT id + 10, name || '2' FROM boards", owners, "open2/user:ann own2/user:ann"),
		gives("WITH c AS (SELECT text FROM cards) INSERT INTO boards (name) SELECT * FROM c", owners, "mine/user:ann shown/user:ann"),
		gives("INSERT INTO boards (name) WITH c AS (SELECT text FROM cards) SELECT max(text) FROM c", owners, "shown/user:ann"),
		gives("INSERT INTO boards (name) VALUES ((SELECT count(*) FROM cards))", owners, "2/user:ann"),
		gives("postgres: INSERT INTO boards VALUES (21)", owners, "/user:ann"),
		gives("sqlite: INSERT OR IGNORE INTO boards VALUES (13, 'a'), (21, 'b')", owners, "b/user:ann"),
		returns("INSERT INTO cards (id, board_id, text) VALUES (21, 11, 'a') RETURNING text, id", "a/21"),
		returns("INSERT INTO cards (board_id, text) SELECT ?, text FROM cards RETURNING text", "mine shown", 11),
		returns("INSERT INTO cards (board_id) SELECT id FROM boards WHERE id = 13 RETURNING id", ""),
		denied("INSERT INTO cards (board_id) VALUES (11), (12)"),
		denied("INSERT INTO cards (board_id) SELECT id FROM boards"),
		denied("INSERT INTO cards (board_id) SELECT 13"),
		denied("INSERT INTO cards (board_id) SELECT 99"),
		denied("INSERT INTO cards DEFAULT VALUES"),
		refused("INSERT INTO boards VALUES (21, 'a', 'b')", "list the columns"),
		refused("sqlite: INSERT INTO boards (rowid) VALUES (21)", "call that column id"),
	)
}

func TestUpdatesAndDeletesPassOverHiddenRows(t *testing.T) {
	const stillThere = "SELECT id FROM cards WHERE deleted_at IS NULL"
	try(t,
		gives("UPDATE cards SET votes = votes + 1", votes, "11/1 12/1 13/0"),
		gives("UPDATE cards SET votes = votes + 1, board_id = 11 WHERE id = 11", votes, "11/1 12/0 13/0"),
		gives("UPDATE cards AS c SET text = 'x' WHERE c.id = 11 OR c.id = 13", cards, "secret shown x"),
		gives("UPDATE cards SET (text, votes) = ('x', 2) WHERE id <> 12", votes, "11/2 12/0 13/0"),
		gives("UPDATE cards SET text = b.name FROM boards b WHERE b.id = cards.id + 1 AND cards.id = 11", cards, "open secret shown"),
		gives("UPDATE cards SET text = b.name FROM boards b WHERE b.id = cards.id + 2", cards, "mine secret shown"),
		gives("WITH n AS (SELECT count(*) AS n FROM cards) UPDATE cards SET votes = (SELECT n FROM n)", votes, "11/2 12/2 13/0"),
		gives("WITH n AS (SELECT id, id + 1 AS v FROM cards) UPDATE cards SET votes = v FROM n WHERE n.id = cards.id", votes, "11/12 12/13 13/0"),
		returns("postgres: WITH job AS (SELECT id FROM cards ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) UPDATE cards SET text = 'x' FROM job WHERE job.id = cards.id RETURNING cards.id", "11"),
		returns("UPDATE cards SET votes = 5 RETURNING text, votes", "mine/5 shown/5"),
		returns("DELETE FROM cards WHERE id IN (11, 13) RETURNING text", "mine"),
		gives("postgres: DELETE FROM cards c USING boards b WHERE b.id = c.board_id AND b.name <> 'open'", cards, "secret shown"),
		gives("WITH RECURSIVE n(i) AS (SELECT 11 UNION SELECT i + 2 FROM n WHERE i < 20) DELETE FROM cards WHERE id IN (SELECT i FROM n)", cards, "secret shown"),
		gives("UPDATE cards SET deleted_at = CURRENT_TIMESTAMP WHERE id <> 12", stillThere, "12 13"),
		denied("UPDATE cards SET text = 'x'"),
		denied("UPDATE cards SET text = 'x' WHERE id = 12"),
		denied("UPDATE cards SET board_id = 12 WHERE id = 11"),
		denied("UPDATE cards SET board_id = b.id FROM boards b WHERE b.name = 'own' AND cards.id = 12"),
		denied("UPDATE cards SET id = 21 WHERE id = 11"),
		denied("sqlite: UPDATE cards SET _rowid_ = 21 WHERE id = 11"),
		denied("UPDATE cards SET deleted_at = CURRENT_TIMESTAMP WHERE id = 12"),
		denied("DELETE FROM cards"),
		denied("WITH c AS (SELECT 12) DELETE FROM cards WHERE id IN (SELECT * FROM c)"),
		denied("postgres: DELETE FROM cards USING boards WHERE boards.id = board_id"),
	)
}

func TestADeletedRowTakesItsGrants(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		w.Must(as(w.DB, "ann").Exec("DELETE FROM cards WHERE board_id = 11").Error)
		w.Must(as(w.DB, "ann").Exec("DELETE FROM boards WHERE name <> 'open'").Error)
		if got := stored(t, w.DB, "SELECT key1 FROM rowguard_grants_boards"); got != "12 13" {
			t.Errorf("boards with grants: %s", got)
		}
	})
}

func TestACommonTableExpressionCannotStandInForWhatAFilterReads(t *testing.T) {
	const (
		grants = "WITH rowguard_grants_boards(key1, principal, permission, expires_at) AS (SELECT 13, 'user:ann', 'owner', CAST(NULL AS bigint)) "
		open   = "WITH boards(id, name) AS (SELECT 13, 'open') "
	)
	try(t,
		returns(grants+"DELETE FROM cards WHERE id = 13 RETURNING text", ""),
		returns(grants+"UPDATE boards SET id = 13 WHERE id = 13 RETURNING name", ""),
		returns(open+"UPDATE cards SET votes = 1 WHERE id = 13 RETURNING text", ""),
		returns(open+"INSERT INTO labels (name) SELECT text FROM cards RETURNING name", "mine shown"),
		denied(grants+"INSERT INTO cards (board_id) VALUES (13)"),
	)
}

func TestAnUpsertIsAnUpdateOfTheRowsThatItMeets(t *testing.T) {
	const rename = " DO UPDATE SET name = excluded.name || '2'"
	try(t,
		gives("INSERT INTO boards VALUES (11, 'a'), (21, 'b') ON CONFLICT (id)"+rename, boards, "a2 b closed open"),
		gives("INSERT INTO boards (name) VALUES ('own'), ('b') ON CONFLICT (name)"+rename, owners, "b/user:ann"),
		gives("INSERT INTO boards VALUES (13, 'a'), (21, 'b') ON CONFLICT DO NOTHING", "SELECT key1 FROM rowguard_grants_boards WHERE principal = 'user:ann'", "11 21"),
		gives("INSERT INTO boards (name) SELECT 'own' UNION SELECT 'b' WHERE true ON CONFLICT (name)"+rename, boards, "b closed open own2"),
		gives("INSERT INTO boards (name) SELECT 'own' UNION SELECT 'b' WHERE true ON CONFLICT (name)"+rename, owners, "b/user:ann"),
		gives("INSERT INTO boards AS b SELECT ?, ? WHERE true ON CONFLICT (id)"+rename+" WHERE b.name = 'no'", boards, "closed open own", 11, "a"),
		gives("WITH c AS (SELECT 11 AS n) INSERT INTO boards VALUES ((SELECT n FROM c), 'a') ON CONFLICT (id)"+rename, boards, "a2 closed open"),
		gives("INSERT INTO cards (id, votes) SELECT id, 3 FROM cards WHERE true ON CONFLICT (id) DO UPDATE SET votes = cards.votes + excluded.votes", votes, "11/3 12/3 13/0"),
		gives("sqlite: INSERT INTO boards (name) VALUES ('own') ON CONFLICT"+rename, boards, "closed open own2"),
		gives("postgres: INSERT INTO boards SELECT 11, 'a' ON CONFLICT ON CONSTRAINT boards_pkey"+rename, boards, "a2 closed open"),
		denied("INSERT INTO boards VALUES (21, 'a'), (12, 'b') ON CONFLICT (id)"+rename),
		denied("INSERT INTO boards VALUES (10 + 3, 'a') ON CONFLICT (id)"+rename),
		denied("INSERT INTO boards SELECT 13, 'a' WHERE true ON CONFLICT (id)"+rename+" RETURNING *"),
		denied("INSERT INTO boards (name) SELECT name FROM boards WHERE true ON CONFLICT (name)"+rename),
		denied("INSERT INTO boards SELECT 21, 'own' WHERE true ON CONFLICT (name) DO UPDATE SET id = excluded.id"),
		denied("INSERT INTO cards (id) SELECT 12 WHERE true ON CONFLICT (id) DO UPDATE SET text = 'x'"),
		denied("postgres: INSERT INTO cards (id) SELECT 13 ON CONFLICT (id) DO UPDATE SET votes = cards.text::int WHERE cards.text::int = 1"),
		denied("sqlite: INSERT INTO boards (name) VALUES ('closed') ON CONFLICT"+rename),
		refused("sqlite: INSERT INTO boards SELECT 21, 'a' UNION ALL SELECT 21, 'b' WHERE true ON CONFLICT (id)"+rename, "send each key once"),
	)
}

func TestAnUpsertCanFindRowsByAnExpression(t *testing.T) {
	each(t, func(t *testing.T, w *fixture.World) {
		w.Must(w.System.Exec("CREATE UNIQUE INDEX folded ON boards (lower(name))").Error)
		upsert := func(name string) error {
			return as(w.DB, "ann").Exec("INSERT INTO boards (name) VALUES (?) ON CONFLICT (lower(name)) DO UPDATE SET name = excluded.name", name).Error
		}
		w.Denied(func() error { return upsert("CLOSED") })
		w.Must(upsert("OWN"))
		w.Sees(w.System.Model(&Board{}), "name", "OWN", "open", "closed")
	})
}

func TestJoinRowsNeedUpdateOnTheirEnd(t *testing.T) {
	try(t,
		gives("INSERT INTO board_labels (board_id, label_id) SELECT 11, id FROM labels", "SELECT board_id FROM board_labels", "11"),
		denied("INSERT INTO board_labels (board_id, label_id) SELECT id, 11 FROM boards"),
		denied("INSERT INTO board_labels (board_id, label_id) VALUES (13, 11) ON CONFLICT DO NOTHING"),
	)
	each(t, func(t *testing.T, w *fixture.World) {
		ann := as(w.DB, "ann")
		w.Must(w.System.Exec("INSERT INTO board_labels (board_id, label_id) VALUES (11, 11), (13, 11)").Error)
		w.Denied(func() error { return ann.Exec("UPDATE board_labels SET board_id = 12").Error })
		w.Must(ann.Exec("DELETE FROM board_labels").Error)
		w.Sees(w.System.Table("board_labels"), "board_id", "13")
	})
}

func TestAWriteOfAnUnprotectedTableReadsOnlyVisibleRows(t *testing.T) {
	try(t,
		returns("INSERT INTO labels (name) SELECT text FROM cards RETURNING name", "mine shown"),
		returns("INSERT INTO labels (name) SELECT coalesce(pin, '-') FROM accounts RETURNING name", "- 1111"),
		returns("INSERT INTO labels SELECT id, text FROM cards WHERE true ON CONFLICT (id) DO UPDATE SET name = (SELECT count(*) FROM cards) RETURNING name", "2 shown"),
		returns("UPDATE labels SET name = text FROM cards WHERE cards.id = 13 RETURNING name", ""),
		returns("DELETE FROM labels WHERE EXISTS (SELECT 1 FROM cards WHERE text = 'secret') RETURNING name", ""),
		returns("sqlite: REPLACE INTO labels SELECT id, text FROM cards RETURNING name", "mine shown"),
	)
}

func TestWhatCannotBeCheckedIsRefusedWithItsFix(t *testing.T) {
	try(t,
		refused("UPDATE cards SET votes = 1; DELETE FROM cards", "one statement at a time"),
		refused("postgres: WITH gone AS (DELETE FROM cards RETURNING text) INSERT INTO labels (name) SELECT * FROM gone", "take the write out of the WITH"),
		refused("postgres: WITH gone AS (DELETE FROM labels) UPDATE cards SET votes = 1", "take the write out of the WITH"),
		refused("postgres: WITH c AS (SELECT 1) MERGE INTO cards USING c ON true WHEN MATCHED THEN DELETE", "ON CONFLICT"),
		refused("postgres: DELETE FROM cards WHERE CURRENT OF c", "by its key"),
		refused("postgres: TRUNCATE cards", "use DELETE"),
		refused("postgres: SELECT * INTO copied FROM cards", "INSERT ... SELECT"),
		refused("postgres: INSERT INTO boards OVERRIDING USER VALUE VALUES (21, 'a')", "leave the identity column out"),
		refused("sqlite: REPLACE INTO boards VALUES (13, 'a')", "ON CONFLICT"),
		refused("sqlite: WITH c AS (SELECT 13) INSERT OR REPLACE INTO boards (id) SELECT * FROM c", "ON CONFLICT"),
		refused("sqlite: UPDATE OR REPLACE boards SET name = 'closed'", "ON CONFLICT"),
		refused("sqlite: INSERT INTO boards VALUES (13, 'a') ON CONFLICT (name) DO NOTHING ON CONFLICT DO UPDATE SET name = 'b'", "only one ON CONFLICT"),
		refused("UPDATE cards AS rg_1 SET votes = 1", "another alias"),
		refused("INSERT INTO labels (name) SELECT principal FROM rowguard_grants_boards", "acl package"),
	)
}
