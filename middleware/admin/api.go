package admin

import (
	"bytes"
	"cmp"
	"net/http"
	"time"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

// answer serves a call's result as JSON.
func answer[T any](call func(*visit) (T, error)) func(*visit) error {
	return func(v *visit) error {
		result, err := call(v)
		if err != nil {
			return err
		}
		return v.c.JSON(http.StatusOK, result)
	}
}

// acknowledge serves a call without a result.
func acknowledge(call func(*visit) error) func(*visit) error {
	return func(v *visit) error {
		if err := call(v); err != nil {
			return err
		}
		return v.c.NoContent(http.StatusNoContent)
	}
}

// paged runs a query for the part of a list that the request asks for.
func paged[T any](v *visit, query func(after string, limit int) (acl.Page[T], error)) (acl.Page[T], error) {
	limit, err := v.limit()
	if err != nil {
		return acl.Page[T]{}, err
	}
	return query(v.text("after"), limit)
}

func whole[T any](items []T, err error) (acl.Page[T], error) {
	return acl.Page[T]{Items: append([]T{}, items...)}, err
}

func listRules(v *visit) (acl.Page[acl.StoredRule], error) { return whole(acl.Rules(v.tx, v.model())) }

func addRule(v *visit) (acl.StoredRule, error) {
	r, err := decode[acl.StoredRule](v)
	if err != nil {
		return r, err
	}
	r.ID = 0
	return v.storeWithWarnings(r, func() (acl.StoredRule, error) { return acl.AddRule(v.tx, r.Entity, r.Rule) })
}

func updateRule(v *visit) (acl.StoredRule, error) {
	r, err := decode[acl.StoredRule](v)
	if err != nil {
		return r, err
	}
	return v.storeWithWarnings(r, func() (acl.StoredRule, error) { return acl.UpdateRule(v.tx, r) })
}

func removeRule(v *visit) error {
	r, err := v.ruleVersion()
	if err != nil {
		return err
	}
	return acl.RemoveRule(v.tx, r)
}

// ruleVersion names the stored rule that the caller has seen.
func (v *visit) ruleVersion() (acl.StoredRule, error) {
	id, badID := v.number("id")
	version, badVersion := v.number("version")
	return acl.StoredRule{ID: id, Version: version}, cmp.Or(badID, badVersion)
}

func previewRules(v *visit) (acl.Import, error) { return v.importBody(true) }

func importRules(v *visit) (acl.Import, error) { return v.importBody(false) }

func (v *visit) importBody(preview bool) (acl.Import, error) {
	file, err := v.body()
	if err != nil {
		return acl.Import{}, err
	}
	return v.importFile(file, preview)
}

func (v *visit) importFile(file []byte, preview bool) (acl.Import, error) {
	replace, err := v.flag("replace")
	if err != nil {
		return acl.Import{}, err
	}
	return acl.ImportRules(v.tx, bytes.NewReader(file), acl.ImportOptions{Replace: replace, Preview: preview, Revision: v.text("revision")})
}

func (v *visit) exportRules() error {
	file, err := acl.ExportRules(v.tx)
	if err != nil {
		return err
	}
	v.c.Response().Header().Set("Content-Disposition", `attachment; filename="rules.json"`)
	return v.c.JSONBlob(http.StatusOK, file)
}

func (v *visit) memberQuery(after string, limit int) acl.MemberQuery {
	return acl.MemberQuery{Kind: policy.Kind(v.text("kind")), Search: v.text("search"), After: after, Limit: limit}
}

func listContainers(v *visit) (acl.Page[policy.Principal], error) {
	return paged(v, func(after string, limit int) (acl.Page[policy.Principal], error) {
		return acl.Containers(v.tx, v.memberQuery(after, limit))
	})
}

type membership struct {
	Container policy.Principal `json:"container"`
	Member    policy.Principal `json:"member"`
}

func (v *visit) membership() membership {
	return membership{v.principal("container"), v.principal("member")}
}

func listMembers(v *visit) (acl.Page[membership], error) {
	return paged(v, func(after string, limit int) (page acl.Page[membership], err error) {
		given := v.membership()
		if (given.Container == "") == (given.Member == "") {
			return page, mistake("give either container, for its members, or member, for its groups and roles")
		}
		list := acl.Members
		if given.Container == "" {
			list = acl.Memberships
		}
		found, err := list(v.tx, cmp.Or(given.Container, given.Member), v.memberQuery(after, limit))
		page = acl.Page[membership]{Items: []membership{}, Next: found.Next}
		for _, p := range found.Items {
			page.Items = append(page.Items, membership{cmp.Or(given.Container, p), cmp.Or(given.Member, p)})
		}
		return page, err
	})
}

func addMember(v *visit) error {
	m, err := decode[membership](v)
	if err != nil {
		return err
	}
	return acl.AddMember(v.tx, m.Container, m.Member)
}

func removeMember(v *visit) error {
	m := v.membership()
	return acl.RemoveMember(v.tx, m.Container, m.Member)
}

type grant struct {
	acl.Ref
	Principal  policy.Principal  `json:"principal"`
	Permission policy.Permission `json:"permission"`
	ExpiresAt  *time.Time        `json:"expires_at"`
}

func (v *visit) give(g grant) error {
	return acl.AddPermission(v.tx, g.Ref, g.Principal, g.Permission, until(g.ExpiresAt))
}

// until is nil for a grant that lasts.
func until(expiry *time.Time) acl.GrantOption {
	if expiry == nil {
		return nil
	}
	return acl.Until(*expiry)
}

// listGrants has all of them, unless a page is asked for.
func listGrants(v *visit) (acl.Page[acl.Grant], error) {
	if !v.in.Has("limit") && !v.in.Has("after") {
		return whole(acl.Grants(v.tx, v.row()))
	}
	return paged(v, func(after string, limit int) (acl.Page[acl.Grant], error) {
		return acl.PageOfGrants(v.tx, v.row(), acl.GrantQuery{After: after, Limit: limit})
	})
}

func addGrant(v *visit) error {
	g, err := decode[grant](v)
	if err != nil {
		return err
	}
	return v.give(g)
}

func removeGrant(v *visit) error {
	return acl.RemovePermission(v.tx, v.row(), v.principal("principal"), v.permission())
}

func listHolders(v *visit) (acl.Page[acl.Holder], error) {
	return paged(v, func(after string, limit int) (acl.Page[acl.Holder], error) {
		return acl.Holders(v.tx, v.row(), acl.HolderQuery{After: after, Limit: limit})
	})
}

type question struct {
	acl.Ref
	Permission policy.Permission `json:"permission"`
	Subject    givenSubject      `json:"subject"`
}

// verdict is an explanation, with any doubts about whom it was asked for.
type verdict struct {
	acl.Explanation
	Warnings []string `json:"warnings,omitempty"`
}

func checkAccess(v *visit) (verdict, error) {
	q, err := decode[question](v)
	if err != nil {
		return verdict{}, err
	}
	subject, err := v.know(q.Subject)
	if err != nil {
		return verdict{}, err
	}
	e, err := acl.Explain(v.tx, subject.Subject, q.Permission, q.Ref)
	return verdict{e, subject.Warnings}, err
}

func listRights(v *visit) (acl.Page[acl.RowRights], error) { return paged(v, v.rights) }

func (v *visit) rights(after string, limit int) (acl.Page[acl.RowRights], error) {
	return acl.Rights(v.tx, v.text("entity"), v.principal("principal"), acl.RightsQuery{Permission: v.permission(), After: after, Limit: limit})
}

func listAudit(v *visit) (acl.Page[acl.AuditEntry], error) { return v.auditEntries(false) }

func listHistory(v *visit) (acl.Page[acl.AuditEntry], error) { return v.auditEntries(true) }

// auditEntries filters the log. In a principal's history, its members' joining and leaving count too.
func (v *visit) auditEntries(history bool) (acl.Page[acl.AuditEntry], error) {
	return paged(v, func(after string, limit int) (acl.Page[acl.AuditEntry], error) {
		since, badSince := v.moment("since")
		before, badBefore := v.moment("before")
		system, badSystem := v.flag("system")
		if err := cmp.Or(badSince, badBefore, badSystem); err != nil {
			return acl.Page[acl.AuditEntry]{}, err
		}
		q := acl.AuditQuery{
			Model: v.model(), Actor: v.text("actor"), System: system, Action: acl.AuditAction(v.text("action")),
			Since: since, Before: before, After: after, Limit: limit,
		}
		if v.in.Has("key") {
			q.Row = v.row()
		}
		if history {
			return acl.History(v.tx, v.principal("principal"), q)
		}
		q.Principal = v.principal("principal")
		return acl.AuditLog(v.tx, q)
	})
}
