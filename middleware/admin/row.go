package admin

import (
	"cmp"

	"github.com/rowguard/rowguard/acl"
)

type rowView struct {
	Entity  entity
	Row     namedRow
	Grants  acl.Page[acl.Grant]
	Holders acl.Page[acl.Holder]
	Names   rowNames
}

func (v *visit) rowPage() error { return v.showRow(nil) }

func (v *visit) showRow(failed error) error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	page := rowView{Entity: describe(t), Row: namedRow{Ref: acl.Ref{Entity: t.Name, Key: v.row().Key}}}
	if page.Holders, err = listHolders(v); err != nil {
		return v.showRows(cmp.Or(failed, err))
	}
	if t.InstanceLevel {
		if page.Grants, err = listGrants(v); err != nil {
			return err
		}
	}
	rows := []acl.Ref{page.Row.Ref}
	for _, h := range page.Holders.Items {
		for _, o := range origins(h.Sources) {
			if o.Above != nil && o.Above.Row != nil {
				rows = append(rows, *o.Above.Row)
			}
		}
	}
	page.Names = v.names(rows...)
	page.Row.Name = page.Names.Of(page.Row.Ref)
	return v.render("row", cmp.Or(page.Row.Name, t.Label), page, failed)
}

func (v *visit) submitGrant() error {
	done, change := "granted", grantFromForm
	if v.text("do") == "revoke" {
		done, change = "revoked", removeGrant
	}
	if err := change(v); err != nil {
		return v.showRow(err)
	}
	return v.proceed("row", "entity", v.row().Entity, "key", v.row().Key, "done", done)
}

func grantFromForm(v *visit) error {
	expiry, err := v.moment("expires")
	if err != nil {
		return err
	}
	g := grant{Ref: v.row(), Principal: v.principal("principal"), Permission: v.permission()}
	if !expiry.IsZero() {
		g.ExpiresAt = &expiry
	}
	return v.give(g)
}
