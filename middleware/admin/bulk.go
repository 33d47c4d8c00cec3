package admin

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// maxBulk is the most members or grants that one request adds.
const maxBulk = 10000

func checkBulk(n int, what string) error {
	if n == 0 || n > maxBulk {
		return mistake("that would be %d %s; add 1 to %d at a time", n, what, maxBulk)
	}
	return nil
}

type manyMembers struct {
	Container policy.Principal   `json:"container"`
	Members   []policy.Principal `json:"members"`
}

type addedMembers struct {
	Added int `json:"added"`
}

func (v *visit) join(m manyMembers) (done addedMembers, err error) {
	if err = checkBulk(len(m.Members), "members"); err == nil {
		done.Added, err = acl.AddMembers(v.tx, m.Container, m.Members...)
	}
	return done, err
}

func addMembers(v *visit) (addedMembers, error) {
	m, err := decode[manyMembers](v)
	if err != nil {
		return addedMembers{}, err
	}
	return v.join(m)
}

type manyGrants struct {
	Entity     string             `json:"entity"`
	Keys       [][]string         `json:"keys"`
	Principals []policy.Principal `json:"principals"`
	Permission policy.Permission  `json:"permission"`
	ExpiresAt  *time.Time         `json:"expires_at"`
}

func (v *visit) giveAll(g manyGrants) error {
	if err := checkBulk(len(g.Keys)*len(g.Principals), "grants"); err != nil {
		return err
	}
	rows := make([]acl.Ref, len(g.Keys))
	for i, key := range g.Keys {
		rows[i] = acl.Ref{Entity: g.Entity, Key: key}
	}
	err := acl.AddPermissions(v.tx, rows, g.Principals, g.Permission, until(g.ExpiresAt))
	if errors.Is(err, policy.ErrNotFound) {
		return cmp.Or(v.nameMissing(g), err)
	}
	return err
}

// nameMissing says which key has no row. An administrator may learn that of any key, by opening it.
func (v *visit) nameMissing(g manyGrants) error {
	t, err := v.catalog.Entity(g.Entity)
	if err != nil {
		return err
	}
	keys := make([]conn.Row, len(g.Keys))
	for i, key := range g.Keys {
		keys[i] = t.ReadKey(key)
	}
	verdicts, err := v.session.Judge(t, keys)
	for i := range verdicts {
		if !verdicts[i].Exists {
			return &problem{http.StatusNotFound, "no " + t.Label + " has the key " + spellKey(g.Keys[i]) + "; nothing was granted"}
		}
	}
	return err
}

func addGrants(v *visit) error {
	g, err := decode[manyGrants](v)
	if err != nil {
		return err
	}
	return v.giveAll(g)
}

// grantsPage starts with the row whose key a link gives, if any.
func (v *visit) grantsPage() error {
	key := v.row().Key
	v.in.Set("keys", strings.Join(each(key, func(value string) string {
		if len(key) > 1 && strings.Contains(value, ",") {
			return strconv.Quote(value)
		}
		return spell(value)
	}), ", "))
	return v.showGrants(nil)
}

func (v *visit) showGrants(failed error) error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	return v.render("grants", "Grant in bulk", struct{ Entity entity }{describe(t)}, failed)
}

func (v *visit) submitGrants() error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	keys, badKeys := v.typedKeys(t)
	principals, badPrincipals := v.typedPrincipals("principals")
	expiry, badExpiry := v.expiry()
	if err = cmp.Or(badKeys, badPrincipals, badExpiry); err == nil {
		err = v.giveAll(manyGrants{t.Name, keys, principals, v.permission(), expiry})
	}
	if err != nil {
		return v.showGrants(err)
	}
	return v.proceed("audit", "entity", t.Name, "action", acl.GrantAdded, "done", "granted-all")
}

// eachLine reads the lines of a text area that are not blank, and puts its number before the mistake in one.
func eachLine[T any](typed string, read func(line string) (T, error)) (all []T, _ error) {
	for i, line := range strings.Split(strings.TrimPrefix(typed, "\uFEFF"), "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		value, err := read(line)
		if err != nil {
			return nil, mistake("line %d: %s", i+1, plainly(err.Error()))
		}
		all = append(all, value)
	}
	return all, nil
}

// typedPrincipals reads one principal from each line.
func (v *visit) typedPrincipals(name string) ([]policy.Principal, error) {
	return eachLine(v.in.Get(name), readPrincipal)
}

// readPrincipal refuses what looks like a slip of the keyboard, unless it is in quotes.
func readPrincipal(typed string) (policy.Principal, error) {
	p := unspellAs[policy.Principal](typed)
	if err := p.Validate(); err != nil {
		return p, err
	}
	if slip := model.Misspelling(p); slip != "" && string(p) == strings.TrimSpace(typed) {
		return p, mistake("%s; if it is meant so, put it in quotes", slip)
	}
	return p, nil
}

// typedKeys reads one key from each line.
func (v *visit) typedKeys(t *model.Table) ([][]string, error) {
	return eachLine(v.in.Get("keys"), func(line string) ([]string, error) {
		if len(t.Key) == 1 {
			return []string{unspell(line)}, nil
		}
		key := splitKey(line)
		if len(key) != len(t.Key) {
			return nil, mistake("the key of %s is %s; give %d values with commas between them, and put one that has a comma in quotes", t.Label, spellKey(describe(t).Key), len(t.Key))
		}
		return key, nil
	})
}

// splitKey cuts a line at its tabs, as a spreadsheet copies it, or else at its commas. Neither counts inside quotes.
func splitKey(line string) (key []string) {
	separator := ","
	if strings.Contains(line, "\t") {
		separator = "\t"
	}
	for more := true; more; {
		line = strings.TrimLeft(line, " ")
		quoted := ""
		if strings.HasPrefix(line, `"`) {
			quoted, _ = strconv.QuotedPrefix(line) // a stray quote is part of the value
		}
		var rest string
		rest, line, more = strings.Cut(line[len(quoted):], separator)
		key = append(key, unspell(quoted+rest))
	}
	return key
}
