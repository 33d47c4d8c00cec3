package sqlscan

import (
	"strings"
	"testing"
)

func TestIndexSeesATableInEverySpelling(t *testing.T) {
	long, cut := strings.Repeat("n", maxName), strings.Repeat("m", maxName-1)
	index := NewIndex([]string{"Documents", "order items", `it's "x"`, "文書", "a$b", "app.notes", long + "_x", cut}, []string{"rg_"})
	for sql, want := range map[string]string{
		`FROM DOCUMENTS, documents`:     "Documents",
		"FROM/**/s.`documents`":         "Documents",
		"FROM \ufeffdocuments":          "Documents",
		`FROM [Order Items], documents`: "order items|Documents",
		`FROM "it's ""x"""`:             `it's "x"`,
		`FROM 'it''s "x"'`:              `it's "x"`,
		`FROM 文書`:                       "文書",
		`FROM A$B`:                      "a$b",
		`FROM notes`:                    "app.notes",
		`FROM ` + long + `other`:        long + "_x",
		`FROM ` + cut + `é`:             cut,
		`FROM "RG_grants"`:              "",
	} {
		if tables, hit := index.Hits(sql); !hit || strings.Join(tables, "|") != want {
			t.Errorf("Hits(%q) = %q, %v; want %q", sql, tables, hit, want)
		}
	}
}

func TestIndexAlwaysHitsANameWithoutWords(t *testing.T) {
	if tables, hit := NewIndex([]string{"+"}, nil).Hits(`FROM "+"`); !hit || len(tables) != 1 {
		t.Errorf("Hits = %q, %v", tables, hit)
	}
}

const unguarded = `SELECT "users"."id","users"."org_id",documents_count FROM "users" LEFT JOIN user_documents ON items = $1 ORDER BY "users"."id" LIMIT $2`

func TestIndexMissesLongerWordsWithoutAllocating(t *testing.T) {
	index := NewIndex([]string{"documents", "order items"}, []string{"rg_"})
	allocations := testing.AllocsPerRun(10, func() {
		if _, hit := index.Hits(unguarded); hit {
			t.Error("hit")
		}
	})
	if allocations != 0 {
		t.Errorf("a miss made %v allocations", allocations)
	}
}

func BenchmarkIndexMiss(b *testing.B) {
	index := NewIndex([]string{"documents", "folders", "projects", "uploads"}, []string{"rg_"})
	b.SetBytes(int64(len(unguarded)))
	for b.Loop() {
		index.Hits(unguarded)
	}
}
