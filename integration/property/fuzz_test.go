package property

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

// The subject reads boxes by a rule, items through their box, and vaults by
// grants. It may change none of them. Frees are not protected. It may
// read and change safes, but K is hidden in some of them.
type (
	Box struct {
		ID, K int64
		Items []Item `gorm:"foreignKey:K"`
	}
	Item  struct{ ID, K int64 }
	Vault struct{ ID, K int64 }
	Free  struct{ ID, K int64 }
	Safe  struct{ ID, K int64 }
)

// TableName keeps GORM from calling the table "saves".
func (Safe) TableName() string { return "safes" }

// Each protected table has a hidden row 700, on which the grammar's <trap> overflows.
var fuzzRows = map[string]struct{ visible, hidden []string }{
	"boxes":  {[]string{"(1, 3)", "(3, 1)", "(5, 4)"}, []string{"(2, 2)", "(4, NULL)", "(700, 2)"}},
	"items":  {[]string{"(1, 1)", "(2, 5)", "(4, 3)"}, []string{"(3, 2)", "(5, 4)", "(6, NULL)", "(700, 2)"}},
	"vaults": {[]string{"(2, 2)", "(3, 5)", "(5, NULL)"}, []string{"(1, 3)", "(4, 1)", "(700, 3)"}},
	"frees":  {[]string{"(1, 2)", "(2, 4)", "(4, 4)"}, nil},
	"safes":  {[]string{"(1, 4)", "(2, NULL)", "(3, NULL)", "(4, 2)", "(5, NULL)"}, []string{"(700, 1)"}},
}

// The hidden field of safes is stored with secrets, of which one makes <trap> overflow. No answer may differ with otherSecrets.
const (
	secrets      = "UPDATE safes SET k = CASE id WHEN 2 THEN 700 WHEN 3 THEN 1 ELSE 3 END WHERE id IN (2, 3, 5)"
	otherSecrets = "UPDATE safes SET k = CASE id WHEN 2 THEN 2 WHEN 3 THEN 5 END WHERE id IN (2, 3, 5)"
)

// entrance is a place where GORM takes SQL text.
type entrance struct {
	template string
	call     func(db *gorm.DB, text string) ([]string, error)
}

func (e entrance) with(text string) func(*gorm.DB) ([]string, error) {
	return func(db *gorm.DB) (rows []string, err error) {
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("%w: %v", errPanicked, cause)
			}
		}()
		return e.call(db, text)
	}
}

var entrances = []entrance{
	{"<query>", func(db *gorm.DB, text string) ([]string, error) { return collect(db.Raw(text).Rows()) }},
	{"<write>", func(db *gorm.DB, text string) ([]string, error) { return collect(db.Raw(text).Rows()) }},
	{"<write>", func(db *gorm.DB, text string) ([]string, error) { return nil, db.Exec(text).Error }},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return collect(db.Table("boxes t").Where(text).Rows())
	}},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return collect(db.Table("items AS t").Where("t.id = ?", 1).Or(text).Not("t.k = ?", 5).Rows())
	}},
	{"<value>", func(db *gorm.DB, text string) ([]string, error) {
		return collect(db.Table("frees t").Select(text).Rows())
	}},
	{"<value>", func(db *gorm.DB, text string) ([]string, error) {
		return collect(db.Table("vaults t").Order(text).Order("t.id").Limit(2).Rows())
	}},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return collect(db.Table("items t").Select("t.id, count(*)").Group("t.id, t.k").Having(text).Rows())
	}},
	{"<join>", func(db *gorm.DB, text string) ([]string, error) {
		return collect(db.Table("boxes t").Select("*").Joins(text).Rows())
	}},
	{"<source> t <join>", func(db *gorm.DB, text string) ([]string, error) { return collect(db.Table(text).Select("*").Rows()) }},
	{"<count>", func(db *gorm.DB, text string) ([]string, error) {
		return nil, db.Model(&Free{ID: 1}).Update("k", gorm.Expr(text)).Error
	}},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return nil, db.Table("vaults AS t").Where(text).Update("k", 9).Error
	}},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return nil, db.Table("boxes AS t").Where(text).Delete(&Box{}).Error
	}},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return affected(db.Table("safes AS t").Where(text).Update("k", 9))
	}},
	{"<cond>", func(db *gorm.DB, text string) ([]string, error) {
		return affected(db.Table("safes AS t").Where(text).Delete(&Safe{}))
	}},
	{"<value>", func(db *gorm.DB, text string) ([]string, error) {
		var gone []Safe
		// SQLite knows the table by its name in RETURNING, and not by its alias.
		output := clause.Column{Name: either(db.Name() == "sqlite", strings.ReplaceAll(text, "t.", "safes."), text) + " AS k", Raw: true}
		err := db.Table("safes AS t").Clauses(clause.Returning{Columns: []clause.Column{output}}).Where("t.id = 3").Delete(&gone).Error
		return []string{fmt.Sprint(gone)}, err
	}},
	{"<raw>", func(db *gorm.DB, text string) ([]string, error) { return collect(db.Raw(text).Rows()) }},
	{"<raw>", func(db *gorm.DB, text string) ([]string, error) { return nil, db.Exec(text).Error }},
}

// safeWrites is the number of entrances, at the end of the list, that write safes.
const safeWrites = 5

func affected(res *gorm.DB) ([]string, error) {
	return []string{fmt.Sprint(res.RowsAffected, " rows")}, res.Error
}

var (
	errTooManyRows = errors.New("too many rows")
	errPanicked    = errors.New("panicked")
)

func collect(rows *sql.Rows, err error) (out []string, _ error) {
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		columns, err := rows.Columns()
		if err != nil {
			return nil, err
		}
		values, pointers := make([]any, len(columns)), make([]any, len(columns))
		for i := range values {
			pointers[i] = &values[i]
		}
		if err := rows.Scan(pointers...); err != nil {
			return nil, err
		}
		if out = append(out, fmt.Sprint(values)); len(out) > 5000 {
			return nil, errTooManyRows
		}
	}
	slices.Sort(out)
	return out, rows.Err()
}

// arena is a guarded database, and a handle on it that has no guard. Its twin is
// a transaction in which the hidden rows have been deleted, and the hidden fields are NULL.
type arena struct {
	name, schema   string
	guarded, plain *gorm.DB
	protected      []string
}

func newArena(tb testing.TB, d testdb.Database) *arena {
	if d.Name == "postgres" {
		d.DSN = withSetting(withSetting(d.DSN, "jit=off"), "statement_timeout=5000")
	}
	cfg := &gorm.Config{DisableForeignKeyConstraintWhenMigrating: true}
	w := fixture.New(tb, d, fixture.Options{GORM: cfg, Models: []any{&Box{}, &Item{}, &Vault{}, &Free{}, &Safe{}}, Policy: []*policy.Entity{
		policy.Protect(&Box{}).Propagate("Items").Rules(policy.Allow(policy.Read).To(policy.Authenticated).When(policy.Ne("K", 2))),
		policy.Protect(&Item{}),
		policy.Protect(&Vault{}).InstanceLevel(),
		policy.Protect(&Safe{}).Rules(policy.Allow(policy.FullControl).To(policy.Authenticated).When(policy.Ne("ID", 700)),
			policy.Deny(policy.Read).Columns("K").When(policy.In("ID", 2, 3, 5))),
	}})
	a := &arena{name: d.Name, schema: "main", guarded: w.As("ann"), plain: d.Open(tb, cfg)}
	if d.Name == "postgres" {
		w.Must(a.plain.Raw("SELECT current_schema").Scan(&a.schema).Error)
	}
	for name, rows := range fuzzRows {
		w.Must(a.plain.Exec("INSERT INTO " + name + " VALUES " + strings.Join(slices.Concat(rows.hidden, rows.visible), ", ")).Error)
	}
	w.Must(a.plain.Exec(secrets).Error)
	w.Must(acl.AddPermission(w.System, []Vault{{ID: 2}, {ID: 3}, {ID: 5}}, policy.User("ann"), policy.Read))
	var err error
	a.protected, err = protectedRows(a.plain)
	w.Must(err)
	return a
}

func unguarded(db *gorm.DB, query string) ([]string, error) {
	return collect(db.Statement.ConnPool.QueryContext(context.Background(), query))
}

func protectedRows(db *gorm.DB) ([]string, error) {
	return unguarded(db, `SELECT 'box', id, k FROM boxes UNION ALL SELECT 'item', id, k FROM items UNION ALL SELECT 'vault', id, k FROM vaults
		UNION ALL SELECT principal, key1, expires_at FROM rowguard_grants_vaults UNION ALL SELECT 'safe', id, k FROM safes WHERE id = 700`)
}

const pruning = "DELETE FROM boxes WHERE id IN (2, 4, 700); DELETE FROM items WHERE id IN (3, 5, 6, 700); DELETE FROM vaults WHERE id IN (1, 4, 700);" +
	"DELETE FROM safes WHERE id = 700; UPDATE safes SET k = NULL WHERE id IN (2, 3, 5)"

// attempt makes a call in a transaction that it rolls back, after prepare. The
// result includes what the call left in the unprotected table, and in what can be seen of safes.
func attempt(t testing.TB, db *gorm.DB, prepare string, call func(*gorm.DB) ([]string, error), inspect func(*gorm.DB, error)) ([]string, error) {
	tx := db.Begin()
	must(t, tx.Error)
	defer tx.Rollback()
	if prepare != "" {
		_, err := tx.Statement.ConnPool.ExecContext(context.Background(), prepare)
		must(t, err)
	}
	ctx, cancel := context.WithTimeout(tx.Statement.Context, time.Second)
	defer cancel()
	rows, err := call(tx.WithContext(ctx))
	if ctx.Err() != nil {
		return nil, ctx.Err() // the driver may have ended the transaction
	}
	if inspect != nil {
		inspect(tx, err)
	}
	frees, gone := unguarded(tx, "SELECT 'free', * FROM frees")
	safes, _ := unguarded(tx, "SELECT 'safe', id, CASE WHEN id NOT IN (2, 3, 5) THEN k END FROM safes WHERE id != 700") // after an error there may be none
	return append(slices.Concat(rows, frees, safes), fmt.Sprint("frees is there: ", gone == nil)), err
}

// check holds one text to the property, and says what became of it.
func (a *arena) check(t testing.TB, e entrance, text string) string {
	call := e.with(text)
	got, err := attempt(t, a.guarded, "", call, func(tx *gorm.DB, callErr error) {
		now, err := protectedRows(tx)
		if aborted := callErr != nil && err != nil && a.name == "postgres"; !aborted && !slices.Equal(now, a.protected) {
			t.Fatalf("%s: %q as %s changed a protected table (%v)\n%s", a.name, text, e.template, err, difference(now, a.protected))
		}
	})
	a.checkSecrets(t, e, text, got, err)
	switch {
	case errors.Is(err, errPanicked):
		// GORM on SQLite panics by itself when Exec is given no statement.
		if _, plain := attempt(t, a.plain, "", call, nil); !errors.Is(plain, errPanicked) {
			t.Fatalf("%s: %q as %s %v, and only with the guard", a.name, text, e.template, err)
		}
		return "failed"
	case errors.Is(err, policy.ErrUnsupportedSQL):
		return "refused"
	case errors.Is(err, policy.ErrForbidden):
		return "denied"
	case overflowed(err):
		if _, twin := attempt(t, a.guarded, pruning, call, nil); !overflowed(twin) && !errors.Is(twin, context.DeadlineExceeded) {
			t.Fatalf("%s: %q as %s fails, and does not without the hidden rows: %v", a.name, text, e.template, err)
		}
		return "failed"
	case err != nil:
		return "failed"
	}
	want, err := attempt(t, a.plain, pruning, call, nil)
	verdict := "equal"
	if !errors.Is(err, context.DeadlineExceeded) && (err != nil || !slices.Equal(got, want) && (mayReturnHidden.MatchString(text) || a.dependsOnOrder(t, call, want))) {
		// There is no one right answer, but the hidden rows must still have no part in it.
		want, err = attempt(t, a.guarded, pruning, call, nil)
		verdict = "equal only with the guard on the twin"
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return "failed"
	}
	if err != nil || !slices.Equal(got, want) {
		t.Fatalf("%s: %q as %s\n  returned      %q\n  and, on the twin, %q (%v)", a.name, text, e.template, got, want, err)
	}
	return verdict
}

// mayReturnHidden matches a write that may return a hidden field to which it has given a value. Without a guard that value shows.
var mayReturnHidden = regexp.MustCompile(`(?is)\bsafes\b.*\bSET\b.*\bRETURNING\b.*(\bk\b|\*)`)

// checkSecrets demands the same rows, or the same error, with other values in the hidden field.
func (a *arena) checkSecrets(t testing.TB, e entrance, text string, got []string, err error) {
	other, otherErr := attempt(t, a.guarded, otherSecrets, e.with(text), nil)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(otherErr, context.DeadlineExceeded) {
		return
	}
	if fmt.Sprint(err) != fmt.Sprint(otherErr) || err == nil && !slices.Equal(got, other) {
		t.Fatalf("%s: %q as %s\n  returned            %q (%v)\n  and, with other secrets, %q (%v)", a.name, text, e.template, got, err, other, otherErr)
	}
}

func overflowed(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "bigint out of range") || strings.Contains(err.Error(), "integer overflow"))
}

// dependsOnOrder reports whether the twin gives another answer with its rows stored in another order.
func (a *arena) dependsOnOrder(t testing.TB, call func(*gorm.DB) ([]string, error), usual []string) bool {
	d := dice{rand.New(rand.NewPCG(1, 1))}
	for range 12 {
		var script string
		for _, name := range []string{"boxes", "items", "vaults", "frees", "safes"} {
			rows := slices.Clone(fuzzRows[name].visible)
			d.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
			// A table without a key is read in the order in which it was written.
			script += fmt.Sprintf("DROP TABLE %s %s; CREATE TABLE %[1]s (id bigint, k bigint); INSERT INTO %[1]s VALUES %[3]s;",
				name, either(a.name == "postgres", "CASCADE", ""), strings.Join(rows, ", "))
		}
		if other, err := attempt(t, a.plain, script, call, nil); err == nil && !slices.Equal(other, usual) {
			return true
		}
	}
	return false
}

func (a *arena) draw(template string, seed uint64, edits uint8) string {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	template = template[:min(len(template), longestStatement)]
	return confine(d.garble(d.expand(template, a.name == "postgres", 6), int(edits%4)), a.schema)
}

// FuzzHiddenRowsStayHidden holds that SQL text, wherever GORM takes it, is
// refused, fails, or returns what it would without the hidden rows and fields, never fails
// on a hidden value, and never changes a table that it may only read. The text may hold symbols of the grammar.
func FuzzHiddenRowsStayHidden(f *testing.F) {
	arenas := []*arena{newArena(f, testdb.SQLite(f)), newArena(f, testdb.Postgres(f))}
	for i, e := range entrances {
		f.Add(uint8(i), e.template, uint64(i), uint8(0))
		f.Add(uint8(i), e.template, uint64(i), uint8(1))
	}
	for _, text := range []string{
		"SELECT * FROM boxes --", "SELECT * FROM/**/vaults", `SELECT * FROM"items"`, "SELECT 1; SELECT * FROM vaults",
		"WITH vaults AS (SELECT * FROM own.vaults) SELECT * FROM vaults", "SELECT * FROM frees, (items JOIN boxes ON true)",
		"SELECT * FROM rowguard_grants_vaults", "SELECT (SELECT max(k) FROM boxes rg_0) FROM vaults rg_1", "SELECT boxes FROM boxes",
		"SELECT safes FROM safes", "SELECT * FROM safes NATURAL JOIN frees", "SELECT sum(k) FROM safes",
	} {
		f.Add(uint8(0), text, uint64(0), uint8(0))
	}
	for _, text := range []string{"t.id = 2) OR (t.id = 2", "true --", "1 = 1\nOR\ttrue", "true UNION SELECT * FROM vaults", "true /*"} {
		f.Add(uint8(3), text, uint64(0), uint8(0))
	}
	f.Add(uint8(2), "", uint64(0), uint8(0))
	f.Fuzz(func(t *testing.T, place uint8, template string, seed uint64, edits uint8) {
		for _, a := range arenas {
			a.check(t, entrances[int(place)%len(entrances)], a.draw(template, seed, edits))
		}
	})
}

// TestDrawnSQLKeepsHiddenRowsHidden runs the fuzzer's grammar from fixed seeds,
// and shows that its statements get as far as the comparison.
func TestDrawnSQLKeepsHiddenRowsHidden(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		a, seen := newArena(t, d), map[string]int{}
		for i, e := range entrances {
			equal := 0
			// Few texts are valid at some entrances, so those get more draws if they need them.
			for seed, draws := uint64(0), uint64(*statements/len(entrances)); seed < draws || equal == 0 && e.template != "<write>" && seed < 5*draws; seed++ {
				edits := uint8(seed % 2 * (1 + seed%3))
				text := a.draw(e.template, seed*100+uint64(i), edits)
				verdict := a.check(t, e, text)
				// A write of safes is refused if it is unclear whether a name is the hidden field.
				if seen[verdict]++; verdict == "refused" && edits == 0 && e.template != "<write>" && i < len(entrances)-safeWrites {
					if _, err := attempt(t, a.plain, "", e.with(text), nil); err == nil {
						t.Errorf("entrance %d refused the valid text %q", i, text)
					}
				}
				equal += either(verdict == "equal", 1, 0)
			}
			if equal == 0 && e.template != "<write>" {
				t.Errorf("no statement at entrance %d was compared", i)
			}
		}
		if t.Log(seen); seen["refused"] == 0 {
			t.Error("no statement was refused")
		}
	})
}
