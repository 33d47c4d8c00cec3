package sqlscan

import (
	"fmt"
	"strings"
	"testing"
)

// outline prints a write. Each value is followed by a letter for its kind.
func outline(s *Statement) string {
	w := s.Write
	if w == nil {
		return "no write"
	}
	parts := []string{[]string{Insert: "insert", Update: "update", Delete: "delete"}[s.Kind], w.Target.Name.Table, w.Target.Ref}
	add := func(label, text string) {
		if text != "" {
			parts = append(parts, label+"<"+text+">")
		}
	}
	value := func(v Value) string { return s.at(v.Span) + ":" + "ECDN"[v.Kind:v.Kind+1] }
	set := func(list []Assignment, slot *Slot) {
		for _, a := range list {
			add(a.Column, value(a.Value))
		}
		if slot != nil {
			add("where", s.at(slot.Cond))
		}
	}
	if w.Replaces {
		parts = append(parts, "replaces")
	}
	add("with", s.at(w.With))
	if w.ReadsWith {
		parts = append(parts, "needed")
	}
	add("query", s.at(w.Query))
	add("selects", s.at(w.QueryOutputs))
	set(w.Set, w.Target.Slot)
	add("from", s.at(w.From))
	for _, row := range w.Rows {
		parts = append(parts, "row")
		for i, v := range row {
			if w.Columns == nil {
				add("", value(v))
			} else {
				add(w.Columns[i], value(v))
			}
		}
	}
	if c := w.Conflict; c != nil {
		parts = append(parts, fmt.Sprint("conflict", c.Columns, c.Constraint))
		if c.Computed {
			parts = append(parts, "computed")
		}
		add("partial", s.at(c.TargetWhere))
		set(c.Set, c.Slot)
	}
	add("returning", s.at(w.Returning))
	add("reads", sourceNames(s))
	return strings.Join(parts, " ")
}

func writeExamples() []example {
	return []example{
		{both, `INSERT INTO "t" ("A","b") VALUES ($1,DEFAULT),(-1,(SELECT 1 FROM u)) RETURNING "id",(SELECT 1 FROM v)`,
			`insert t "t" row a<$1:C> b<DEFAULT:D> row a<-1:C> b<(SELECT 1 FROM u):E> returning<"id",(SELECT 1 FROM v)> reads<u v>`},
		{both, `INSERT INTO s.t AS x DEFAULT VALUES ON CONFLICT DO NOTHING`, `insert t x row conflict[]`},
		{both, `INSERT INTO t (a) VALUES (NULL) ON CONFLICT ("a","b")  WHERE p DO UPDATE SET "a"="excluded"."a",b=b+1 WHERE q  RETURNING *`,
			`insert t t row a<NULL:C> conflict[a b] partial<p> a<"excluded"."a":N> b<b+1:E> where<q> returning<*>`},
		{onPostgres, `INSERT INTO t (a) OVERRIDING SYSTEM VALUE VALUES (current_date) ON CONFLICT ON CONSTRAINT Pk DO NOTHING`,
			`insert t t row a<current_date:E> conflict[]pk`},
		{both, `INSERT INTO t (a) VALUES (1) ON CONFLICT (lower(a), b) DO NOTHING`, `insert t t row a<1:C> conflict[b] computed`},
		{both, `INSERT INTO t (a) VALUES (1) ON CONFLICT (a COLLATE c) DO NOTHING`, `insert t t row a<1:C> conflict[a] computed`},
		{both, `INSERT INTO t VALUES (1, a), (2, 3)`, `insert t t row <1:C> <a:N> row <2:C> <3:C>`},
		{both, `INSERT INTO t (a) SELECT b, c FROM u WHERE true ON CONFLICT (a) DO NOTHING`,
			`insert t t query<SELECT b, c FROM u WHERE true> selects<b, c> conflict[a] reads<u>`},
		{onPostgres, `INSERT INTO t (SELECT 1 FROM u JOIN v ON x) RETURNING a`, `insert t t query<(SELECT 1 FROM u JOIN v ON x)> returning<a> reads<u v>`},
		{both, `INSERT INTO t (a) VALUES (1) UNION SELECT 1 FROM u`, `insert t t query<VALUES (1) UNION SELECT 1 FROM u> reads<u>`},
		{both, `WITH t AS (SELECT 1 FROM u) DELETE FROM t`, `delete t t with<WITH t AS (SELECT 1 FROM u)> reads<u>`},
		{both, `WITH c AS (SELECT 1 FROM u) UPDATE t SET a = 1 FROM c`, `update t t with<WITH c AS (SELECT 1 FROM u)> needed a<1:C> from<c> reads<u>`},
		{onSQLite, "INSERT OR IGNORE INTO `t` (`a`) VALUES (?)", "insert t `t` row a<?:C>"},
		{onSQLite, `INSERT OR REPLACE INTO t (a) VALUES (?)`, `insert t t replaces row a<?:C>`},
		{onSQLite, `REPLACE INTO t (a) VALUES (?)`, `insert t t replaces row a<?:C>`},
		{onSQLite, `UPDATE OR REPLACE t INDEXED BY i SET a = 1 RETURNING a ORDER BY a LIMIT 1`, `update t t replaces a<1:C> returning<a>`},
		{both, `UPDATE t AS x SET "t"."a"=$1,x.b=c,(d, e) = (1, 2) FROM u JOIN v ON j WHERE w;`,
			`update t x a<$1:C> b<c:N> d<(1, 2):E> e<(1, 2):E> where<w> from<u JOIN v ON j> reads<u v>`},
		{onPostgres, `UPDATE ONLY t x SET a[1] = 1, b.f = 2, c = p IS DISTINCT FROM q`, `update t x a<1:E> b<2:E> c<p IS DISTINCT FROM q:E>`},
		{onPostgres, `DELETE FROM t x USING u, v WHERE w RETURNING x.*`, `delete t x where<w> from<u, v> returning<x.*> reads<u v>`},
		{both, `DELETE FROM "t" WHERE id IN (SELECT id FROM t)`, `delete t "t" where<id IN (SELECT id FROM t)> reads<t>`},
	}
}

func TestWritesAreOutlined(t *testing.T) { check(t, writeExamples(), outline) }

func TestWritesThatCannotBeFilteredAreRefused(t *testing.T) {
	checkRefused(t, []example{
		{both, `UPDATE t AS rg_1 SET a = 1`, "another alias"},
		{both, `UPDATE t SET a = 1 FROM u AS t`, "another alias"},
		{both, `INSERT INTO t AS excluded (a) VALUES (1)`, "give it another"},
		{both, `INSERT INTO t (a, b) VALUES (1)`, "one value for each column"},
		{both, `INSERT INTO t VALUES (1), (1, 2)`, "one value for each column"},
	})
}
