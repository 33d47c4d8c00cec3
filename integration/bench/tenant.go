package main

import (
	"fmt"
	"time"

	"github.com/rowguard/rowguard/policy"
)

// Invoice belongs to one organisation, which is its tenant.
type Invoice struct {
	ID        int64
	OrgID     int64
	Title     string
	Amount    int64
	CreatedAt time.Time
}

func (i Invoice) fingerprint() int64 { return i.ID }

func tenantPolicy() []*policy.Entity {
	return []*policy.Entity{
		policy.Protect(&Invoice{}).Tenant("OrgID", policy.Attr("org")).
			Rules(policy.Allow(policy.Read, policy.Update).To(policy.Authenticated)),
	}
}

// invoices puts each row in a random organisation. A million rows have 100 of them.
func (d documents) invoices() dataset {
	return dataset{name: fmt.Sprint("tenant_", d.n), policy: tenantPolicy, tables: []string{
		fmt.Sprintf("CREATE TABLE invoices AS SELECT n AS id, %s AS org_id, 'title ' || n AS title, n AS amount, to_timestamp(1600000000 + n) AS created_at FROM %s",
			scatter(1, d.organisations()), d.series(d.n)),
		"ALTER TABLE invoices ADD PRIMARY KEY (id), ALTER org_id SET NOT NULL",
		"CREATE INDEX ON invoices (org_id, id)",
	}}
}

// tenant compares a tenant wall with the one condition that an application would write.
func (b *bench) tenant() error {
	const org = int64(2)
	d := documents{n: b.documents}
	s, err := b.open(d.invoices())
	if err != nil {
		return err
	}
	u, err := s.subject("", policy.Subject{ID: "1", Attrs: map[string]any{"org": org}})
	if err != nil {
		return err
	}
	var visible int
	if err := s.admin.Raw("SELECT max(id), count(*) FROM invoices WHERE org_id = ?", org).Row().Scan(&u.document, &visible); err != nil {
		return fmt.Errorf("find an invoice of organisation %d: %w", org, err)
	}
	u.label = thousands(visible)

	amount := int64(0)
	update := work{name: "update by key", needs: policy.Update, run: func(v view, u *subject, a *answer) error {
		amount++ // Every run really changes the row.
		res := v.documents(v.db).Model(&Invoice{ID: int64(u.document)}).Update("amount", amount)
		return changedOne(a, res.RowsAffected, res.Error)
	}}
	contestants := []contestant{s.rowguard(), s.byHand("WHERE org_id", func(*subject) scope { return fixed("org_id = ?", org) })}
	b.table(fmt.Sprintf("A tenant wall, %s rows in %s organisations", thousands(d.n), thousands(d.organisations())), handColumns...)
	if err := b.ratios(s, []*subject{u}, contestants, readRecord[Invoice](), pageRecords[Invoice](), countRecords[Invoice](), update); err != nil {
		return err
	}
	return s.exec("VACUUM (INDEX_CLEANUP ON) invoices")
}
