package main

import (
	"fmt"
	"hash/crc32"
	"strconv"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// Claim has two fields, Amount and Account, that rules single out.
type Claim struct {
	ID       int64
	AuthorID int64
	Title    string
	Amount   int64
	Account  string
}

// The fingerprint covers the two fields, so that contestants must also agree on what they hide.
func (c Claim) fingerprint() int64 {
	return (c.ID*1_000_003+c.Amount)*1_000_003 + int64(crc32.ChecksumIEEE([]byte(c.Account)))
}

// claimant is the key of the subject, who wrote every fifth claim.
const claimant = int64(1)

// claimPolicy lets every user read every claim, and adds the given rules.
func claimPolicy(rules ...policy.Rule) *policy.Entity {
	return policy.Protect(&Claim{}).Rules(append(rules, policy.Allow(policy.Read).To(policy.Authenticated))...)
}

func isAuthor() policy.Condition { return policy.Eq("AuthorID", policy.CurrentUser) }

func authorsUpdate() policy.Rule {
	return policy.Allow(policy.Update).To(policy.Authenticated).When(isAuthor())
}

// claims is the data set. Its own policy has no rule on columns.
func (d documents) claims() dataset {
	return dataset{
		name:   fmt.Sprint("columns_", d.n),
		policy: func() []*policy.Entity { return []*policy.Entity{claimPolicy(authorsUpdate())} },
		tables: []string{
			fmt.Sprintf("CREATE TABLE claims AS SELECT n AS id, CASE WHEN n %% 5 = 0 THEN %d ELSE %[1]d + %s END AS author_id, "+
				"'title ' || n AS title, %s AS amount, 'account ' || n AS account FROM %s", claimant, scatter(1, d.n/100), scatter(2, 10_000), d.series(d.n)),
			"ALTER TABLE claims ADD PRIMARY KEY (id), ALTER author_id SET NOT NULL",
			"CREATE INDEX ON claims (author_id)",
		},
	}
}

// columns covers rules that name fields.
func (b *bench) columns() error {
	s, err := b.open(documents{n: b.documents}.claims())
	if err != nil {
		return err
	}
	if err := b.limitedUpdates(s); err != nil {
		return err
	}
	return b.hiddenFields(s)
}

func (s *site) claimant(label string) ([]*subject, error) {
	u, err := s.subject(label, policy.Subject{ID: strconv.FormatInt(claimant, 10)})
	return []*subject{u}, err
}

// limitedUpdates compares an update under a rule on columns with the same guarded update under none.
func (b *bench) limitedUpdates(s *site) error {
	var claim Claim
	if err := s.admin.Last(&claim, "author_id = ?", claimant).Error; err != nil {
		return fmt.Errorf("find a claim to update: %w", err)
	}
	runs := 0
	updating := func(name string, write func(db *gorm.DB, changed Claim) *gorm.DB) work {
		return work{name: name, needs: policy.Update, run: func(v view, _ *subject, a *answer) error {
			runs++ // A rule on columns judges only what changes, so every run writes a new title.
			claim.Title = "title " + strconv.Itoa(runs)
			res := write(v.db, claim)
			return changedOne(a, res.RowsAffected, res.Error)
		}}
	}
	works := []work{
		updating("update by key", func(db *gorm.DB, c Claim) *gorm.DB { return db.Model(&Claim{ID: c.ID}).Update("title", c.Title) }),
		// Save also writes the fields that may not change, so the guard has to compare their values.
		updating("Save of a loaded row", func(db *gorm.DB, c Claim) *gorm.DB { return db.Save(&c) }),
	}
	// The guard without a rule on columns stands where a hand-written form does elsewhere.
	baseline := s.rowguard()
	baseline.name, baseline.role = "no column rule", handWritten

	b.table(fmt.Sprintf("Updates under a rule on columns, %s rows", thousands(b.documents)), "work", "rule", "rowguard", "against", "ratio")
	for _, p := range []struct {
		label  string
		entity *policy.Entity
	}{
		{"Allow(Update).Columns", claimPolicy(authorsUpdate().Columns("Title"))},
		{"Deny(Update).Columns", claimPolicy(authorsUpdate(), policy.Deny(policy.Update).Columns("Amount", "Account"))},
	} {
		subjects, err := s.claimant(p.label)
		if err != nil {
			return err
		}
		limited, err := s.under("rowguard", ours, p.entity)
		if err != nil {
			return err
		}
		if err := b.ratios(s, subjects, []contestant{limited, baseline}, works...); err != nil {
			return err
		}
	}
	return s.exec("VACUUM (INDEX_CLEANUP ON) claims")
}

// hiddenFields compares a page in which only authors see two of the fields with the same CASE by hand.
func (b *bench) hiddenFields(s *site) error {
	subjects, err := s.claimant("all, and the fields of a fifth")
	if err != nil {
		return err
	}
	hiding, err := s.under("rowguard", ours, claimPolicy(policy.Deny(policy.Read).Columns("Amount", "Account").Unless(isAuthor())))
	if err != nil {
		return fmt.Errorf("hide two fields: %w", err)
	}
	const fields = "id, author_id, title, CASE WHEN author_id = ? THEN amount END AS amount, CASE WHEN author_id = ? THEN account END AS account"
	contestants := []contestant{
		hiding,
		s.byHand("CASE", func(*subject) scope {
			return func(db *gorm.DB) *gorm.DB { return db.Select(fields, claimant, claimant) }
		}),
		s.byHand("CASE in a subquery", func(*subject) scope {
			return func(db *gorm.DB) *gorm.DB {
				return db.Table("(?) AS claims", gorm.Expr("SELECT "+fields+" FROM claims", claimant, claimant))
			}
		}),
	}
	b.table(fmt.Sprintf("Two hidden fields, %s rows", thousands(b.documents)), handColumns...)
	return b.ratios(s, subjects, contestants, pageRecords[Claim]())
}
