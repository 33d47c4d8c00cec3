package main

import (
	"fmt"
	"slices"

	"github.com/rowguard/rowguard/policy"
)

const (
	treeDepth  = 50
	ownFolders = "SELECT key1 FROM rowguard_grants_folders g WHERE {g}"
	walkDown   = "WITH RECURSIVE down(id) AS (" + ownFolders + " UNION SELECT f.id FROM folders f JOIN down ON f.parent_id = down.id) SELECT id FROM down"
	walkUp     = "WITH RECURSIVE up(id) AS (SELECT files.folder_id UNION SELECT f.parent_id FROM folders f JOIN up ON f.id = up.id) " +
		"SELECT 1 FROM up WHERE EXISTS (" + ownFolders + " AND g.key1 = up.id OFFSET 0)"
)

// tree covers files in folders that nest 50 deep: one root, and chains that hang from it.
func (b *bench) tree() error {
	d := documents{n: b.documents}
	chains := max(d.n/10/(treeDepth-1), 2)
	folders := 1 + chains*(treeDepth-1)
	s, err := b.open(dataset{
		name: fmt.Sprint("tree_", d.n), policy: treePolicy,
		tables: []string{
			fmt.Sprintf("CREATE TABLE folders AS SELECT n AS id, CASE WHEN n > 1 THEN greatest(n - %d, 1) END AS parent_id FROM %s", chains, d.series(folders)),
			fmt.Sprintf("CREATE TABLE files AS SELECT n AS id, %s AS folder_id, 'title ' || n AS title, to_timestamp(1600000000 + n) AS created_at FROM %s",
				scatter(1, folders), d.series(d.n)),
			fmt.Sprintf("UPDATE files SET folder_id = %d WHERE id = 1", folders), // at the very bottom, where every subject sees it
			"ALTER TABLE folders ADD PRIMARY KEY (id), ADD FOREIGN KEY (parent_id) REFERENCES folders",
			"ALTER TABLE files ADD PRIMARY KEY (id), ADD FOREIGN KEY (folder_id) REFERENCES folders",
			"CREATE INDEX ON folders (parent_id)", "CREATE INDEX ON files (folder_id)", "CREATE INDEX ON files (created_at)",
		},
		grants: []string{
			d.grant("folders", folders, "n", "'user:u' || "+scatter(2, d.projects()), policy.Owner),
			d.grant("folders", 1, fmt.Sprint(folders), "'user:leaf'", policy.Read),
			d.grant("folders", 1, fmt.Sprint(1+chains), "'user:chain'", policy.Read),
			d.grant("folders", max(chains/100, 2), fmt.Sprint(2+chains, " - n"), "'user:chains'", policy.Read),
			d.grant("folders", 1, "1", "'user:root'", policy.Read),
		},
	})
	if err != nil {
		return err
	}
	var subjects []*subject
	for _, who := range [][2]string{{"leaf", "one folder"}, {"chain", "one chain"}, {"chains", "1% of the chains"}, {"root", "all"}} {
		u, err := s.subject(who[1], policy.Subject{ID: who[0]})
		if err != nil {
			return err
		}
		subjects = append(subjects, u)
	}
	contestants := slices.Concat([]contestant{s.rowguard()}, s.written(
		shape{name: "walk up", documents: "EXISTS (" + walkUp + ")"},
		shape{name: "walk down, IN", documents: "folder_id IN (" + walkDown + ")"},
		shape{name: "walk down, hashed", documents: "(folder_id IN (" + walkDown + ")) IS TRUE"},
		shape{name: "walk down, ANY ARRAY", documents: "folder_id = ANY(ARRAY(" + walkDown + "))"},
	))
	byKey := work{name: "read by key", needs: policy.Read, run: func(v view, _ *subject, a *answer) error {
		var file File
		err := v.documents(v.db).First(&file, "id = ?", 1).Error
		a.add(file.ID)
		return err
	}}
	latest := work{name: "page of 50", needs: policy.Read, limited: true, run: func(v view, _ *subject, a *answer) error {
		var files []File
		err := v.limit(v.documents(v.db), 50).Order("created_at DESC").Find(&files).Error
		for _, file := range files {
			a.add(file.ID)
		}
		return err
	}}
	b.table(fmt.Sprintf("%s files in %s folders, %d deep", thousands(d.n), thousands(folders), treeDepth), handColumns...)
	return b.ratios(s, subjects, contestants, byKey, latest, count("files"))
}
