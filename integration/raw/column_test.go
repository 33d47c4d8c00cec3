package raw

import "testing"

func TestAnInsertGetsItsTenantAndCannotCrossTheWall(t *testing.T) {
	const added = "SELECT org, name FROM accounts WHERE id NOT IN (11, 12, 13)"
	try(t,
		gives("INSERT INTO accounts (name) VALUES (?), (?)", added, "1/x 1/y", "x", "y"),
		gives("INSERT INTO accounts (org, name) VALUES (?, ?), (0, 'y'), (NULL, ?), (DEFAULT, 'z')", added, "1/w 1/x 1/y 1/z", 0, "w", "x"),
		gives("INSERT INTO accounts VALUES (21, 0, '', 'x', '', '')", added, "1/x"),
		gives("INSERT INTO accounts DEFAULT VALUES", added, "1/"),
		gives("INSERT INTO accounts (id, name) SELECT ?, name FROM accounts WHERE id = ?", added, "1/b", 21, 12),
		gives("INSERT INTO accounts (name) SELECT DISTINCT name FROM accounts", added, "1/a 1/b"),
		gives("INSERT INTO accounts (name) SELECT 'x' UNION SELECT name FROM labels WHERE true ON CONFLICT DO NOTHING", added, "1/red 1/x"),
		gives("INSERT INTO accounts (id, name) VALUES (12, 'x') ON CONFLICT (id) DO UPDATE SET org = excluded.org, name = excluded.name", "SELECT org, name FROM accounts WHERE id = 12", "1/x"),
		denied("INSERT INTO accounts (org) VALUES (2)"),
		denied("INSERT INTO accounts (org) SELECT org + 1 FROM accounts"),
		denied("INSERT INTO accounts (id) VALUES (13) ON CONFLICT (id) DO UPDATE SET org = 1"),
		denied("UPDATE accounts SET org = 2"),
	)
}

func TestAColumnThatIsDeniedCannotBeSetInAnySpelling(t *testing.T) {
	const stamp = "INSERT INTO cards (id, updated_at) VALUES (12, CURRENT_TIMESTAMP) ON CONFLICT (id) DO UPDATE SET votes = 1, updated_at = "
	try(t,
		returns("INSERT INTO accounts (rank) SELECT rank FROM accounts RETURNING org", "1 1"),
		returns("UPDATE accounts SET rank = rank, name = 5 WHERE id = 11 RETURNING name", "5"),
		returns("UPDATE cards SET votes = 1, updated_at = CURRENT_TIMESTAMP WHERE id = 12 RETURNING votes", "1"),
		returns(stamp+"excluded.updated_at RETURNING votes", "1"),
		denied(stamp+"coalesce(NULL, cards.deleted_at, '2001-01-01')"),
		denied("UPDATE cards SET updated_at = '2001-01-01' WHERE id = 12"),
		denied("INSERT INTO accounts (rank) VALUES ('boss')"),
		denied("INSERT INTO accounts (rank) VALUES (0)"),
		denied("INSERT INTO accounts (rank) VALUES (false)"),
		denied("INSERT INTO accounts (rank) SELECT 'boss'"),
		denied("INSERT INTO accounts VALUES (21, 1, '', '', '', 'boss')"),
		denied("INSERT INTO accounts SELECT 21, 1, '', '', '', 'boss'"),
		denied("UPDATE accounts SET rank = 5"),
		denied("UPDATE accounts SET (name, rank) = ('x', 'boss')"),
		denied("INSERT INTO accounts (id) SELECT 11 WHERE true ON CONFLICT (id) DO UPDATE SET rank = 'boss'"),
		denied("sqlite: UPDATE 'accounts' SET 'rank' = 'boss'"),
		denied("sqlite: UPDATE main.[Accounts] INDEXED BY named SET \"RANK\" = 'boss' WHERE name = 'a'"),
		denied("sqlite: UPDATE accounts SET rank = '', rank = 'boss'"),
		denied("sqlite: UPDATE OR IGNORE accounts SET rank = \"boss\""),
		denied("sqlite: INSERT INTO accounts ('rank') VALUES ('' || 'boss')"),
		denied("postgres: UPDATE ONLY accounts a SET (rank) = ROW('boss')"),
		denied("postgres: INSERT INTO accounts (rank) VALUES (''\n'boss')"),
		denied("postgres: INSERT INTO accounts (rank) (VALUES ('boss'))"),
		denied("UPDATE accounts SET (name, rank) = (SELECT 'x', 'boss')"),
		denied("UPDATE accounts SET rank = b.name FROM boards b WHERE b.id = 11"),
		refused("sqlite: INSERT INTO accounts (rank, rank) VALUES ('', 'boss')", "list it once"),
	)
}

func TestAHiddenFieldStaysHidden(t *testing.T) {
	const (
		pin    = "SELECT pin FROM accounts WHERE id = 12"
		upsert = "INSERT INTO accounts (id, pin) SELECT id, pin FROM accounts WHERE id = 12 ON CONFLICT (id) DO UPDATE SET "
	)
	try(t,
		returns("UPDATE accounts SET name = pin RETURNING name, pin", "/ 1111/1111"),
		returns("UPDATE accounts SET name = 'x' WHERE pin = 'secret' RETURNING id", ""),
		returns("DELETE FROM accounts WHERE id = 12 RETURNING *", "12/1/bob/b//"),
		returns("INSERT INTO accounts (name) SELECT pin FROM (SELECT * FROM accounts) a RETURNING name", " 1111"),
		returns("WITH p AS (SELECT id, pin FROM accounts) UPDATE accounts SET name = p.pin FROM p WHERE p.id = accounts.id RETURNING name", " 1111"),
		returns(upsert+"name = accounts.pin RETURNING name, pin", "/"),
		returns("sqlite: "+upsert+"name = pin RETURNING name", ""),
		returns("sqlite: UPDATE accounts SET name = 'x' FROM (SELECT 1 LIMIT 1) a NATURAL JOIN (SELECT 'secret' AS pin) b RETURNING id", "11 12"),
		gives(upsert+"pin = excluded.pin", pin, "secret"),
		gives("INSERT INTO accounts (id, pin) SELECT 12, 'new' WHERE true ON CONFLICT (id) DO UPDATE SET pin = excluded.pin", pin, "new"),
		gives("UPDATE accounts SET pin = ''", pin, "secret"),
		gives("UPDATE accounts SET pin = 0", pin, "0"),
		refused("INSERT INTO accounts (pin) SELECT 'a' WHERE true ON CONFLICT (lower(pin)) DO UPDATE SET name = 'x'", "cannot find rows by it"),
		refused("postgres: UPDATE accounts SET name = accounts::text", "hidden fields"),
		refused("sqlite: WITH p AS (SELECT pin) UPDATE accounts SET name = (SELECT * FROM p)", "hidden fields"),
		refused("sqlite: WITH p AS (SELECT max(pin) FROM accounts) UPDATE accounts SET user_id = 'ann', name = (SELECT * FROM p)", "a call of its own"),
		refused("sqlite: INSERT INTO accounts (id, user_id) VALUES (12, 'ann'), (12, 'bob') ON CONFLICT (id) DO UPDATE SET user_id = excluded.user_id, name = pin", "send each key once"),
	)
}
