package main

import (
	"slices"
	"strconv"
	"strings"

	"github.com/rowguard/rowguard/policy"
)

// permissionForms are hand-written queries. Each selects a document's key beside each permission that a grant on or above it has.
func permissionForms() map[string]string {
	const from = " FROM documents d JOIN projects p ON p.id = d.project_id"
	on := func(table, key string) string {
		return "SELECT permission FROM rowguard_grants_" + table + " g WHERE g.key1 = " + key + " AND {g}"
	}
	own := func(table string) string {
		return "SELECT key1, permission FROM rowguard_grants_" + table + " g WHERE {g}"
	}
	return map[string]string{
		"lookups": "SELECT d.id, g.permission" + from + ", LATERAL (" + on("documents", "d.id") + " UNION ALL " + on("projects", "p.id") +
			" UNION ALL " + on("organisations", "p.organisation_id") + " OFFSET 0) g WHERE d.id = ANY((SELECT ?::bigint[])::bigint[])",
		"joins": "WITH r AS MATERIALIZED (SELECT d.id, d.project_id, p.organisation_id" + from + " WHERE d.id = ANY((SELECT ?::bigint[])::bigint[])) " +
			"SELECT r.id, permission FROM r JOIN (" + own("documents") + ") g ON key1 = r.id " +
			"UNION ALL SELECT r.id, permission FROM r JOIN (" + own("projects") + ") g ON key1 = r.project_id " +
			"UNION ALL SELECT r.id, permission FROM r JOIN (" + own("organisations") + ") g ON key1 = r.organisation_id",
	}
}

// permissions asks what a subject may do with each of the latest 100 documents that it sees.
func (b *bench) permissions() error {
	s, subjects, err := b.usual()
	if err != nil {
		return err
	}
	var cells []*cell
	for _, u := range subjects[1:] { // the first sees too few
		var docs []Document[int64]
		if err := s.guarded.WithContext(u.ctx).Order("created_at DESC").Limit(100).Find(&docs).Error; err != nil {
			return err
		}
		c := &cell{work: "Permissions", subject: u, entries: []*entry{{name: "rowguard", role: ours, run: func() (a answer, err error) {
			held, err := s.guard.Permissions(u.ctx, docs)
			for i, permissions := range held {
				a.addHeld(docs[i].ID, permissions)
			}
			return a, err
		}}}}
		for name, form := range permissionForms() {
			c.entries = append(c.entries, &entry{name: name, role: handWritten, run: func() (answer, error) { return s.permissionsByHand(form, u, docs) }})
		}
		cells = append(cells, c)
	}
	if err := b.measure(cells...); err != nil {
		return err
	}
	b.table("Permissions for a page of 100 rows", slices.Concat(handColumns, []string{"statements"})...)
	return b.countedRows(s, cells)
}

// addHeld notes which of read, update and delete are among a document's permissions.
func (a *answer) addHeld(id int64, held policy.Permissions) {
	for i, p := range []policy.Permission{policy.Read, policy.Update, policy.Delete} {
		if slices.ContainsFunc(held, func(q policy.Permission) bool { return q.Includes(p) }) {
			a.add(3*id + int64(i))
		}
	}
}

func (s *site) permissionsByHand(form string, u *subject, docs []Document[int64]) (a answer, err error) {
	keys := make([]string, len(docs))
	for i := range docs {
		keys[i] = strconv.FormatInt(docs[i].ID, 10)
	}
	text, arguments := newHand(s, u, policy.Read).fill(form)
	args := append(arguments(), array(keys))
	if strings.HasPrefix(form, "WITH") {
		args = append([]any{array(keys)}, arguments()...)
	}
	rows, err := s.plain.WithContext(u.ctx).Raw(text, args...).Rows()
	if err != nil {
		return a, err
	}
	defer rows.Close()
	held := map[int64]policy.Permissions{}
	for rows.Next() {
		var (
			id int64
			p  string
		)
		if err := rows.Scan(&id, &p); err != nil {
			return a, err
		}
		held[id] = append(held[id], policy.Permission(p))
	}
	for id, permissions := range held {
		a.addHeld(id, permissions)
	}
	return a, rows.Err()
}
