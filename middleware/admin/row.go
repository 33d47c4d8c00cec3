package admin

import (
	"cmp"
	"errors"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

type rowView struct {
	Entity  entity
	Row     namedRow
	Grants  acl.Page[acl.Grant]
	Holders acl.Page[acl.Holder]
	// Unlisted is why there are no Holders, if that is for a failure.
	Unlisted *problem
	Names    rowNames
}

func (v *visit) rowPage() error { return v.showRow(nil) }

func (v *visit) showRow(failed error) error {
	t, err := v.entity()
	if err == nil {
		err = t.NeedsKey("a page about one of its rows")
	}
	if err != nil {
		return err
	}
	page := rowView{Entity: describe(t), Row: namedRow{Ref: acl.Ref{Entity: t.Name, Key: v.row().Key}}}
	// Grants must stay within reach when holders cannot be listed, as when the directory is down.
	if page.Holders, err = listHolders(v); errors.Is(err, policy.ErrNotFound) || len(page.Row.Key) != len(t.Key) {
		return v.showRows(cmp.Or(failed, err))
	}
	page.Unlisted = v.problemOf(err)
	if t.InstanceLevel {
		if page.Grants, err = acl.PageOfGrants(v.tx, page.Row.Ref, acl.GrantQuery{After: v.text("grants"), Limit: pageSize}); err != nil {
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
	return v.proceed("row", "entity", v.row().Entity, "key", v.row().Key, "grants", v.text("grants"), "done", done)
}

func grantFromForm(v *visit) error {
	principal, badPrincipal := readPrincipal(v.in.Get("principal"))
	expiry, badExpiry := v.expiry()
	if err := cmp.Or(badPrincipal, badExpiry); err != nil {
		return err
	}
	return v.give(grant{v.row(), principal, v.permission(), expiry})
}

// expiry is that of a form's grants, or nil if they last.
func (v *visit) expiry() (*time.Time, error) {
	at, err := v.moment("expires")
	if at.IsZero() {
		return nil, err
	}
	return &at, nil
}
