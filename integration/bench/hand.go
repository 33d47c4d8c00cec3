package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// shape is a hand-written filter on documents, with the matching one on projects.
// {g} stands for the condition that the grant g counts.
type shape struct{ name, documents, projects string }

const (
	ownDocuments     = "SELECT key1 FROM rowguard_grants_documents g WHERE {g}"
	ownProjects      = "SELECT key1 FROM rowguard_grants_projects g WHERE {g}"
	ownOrganisations = "SELECT key1 FROM rowguard_grants_organisations g WHERE {g}"
	allProjects      = ownProjects + " UNION ALL SELECT id FROM projects WHERE organisation_id IN (" + ownOrganisations + ")"
)

// lookups tests each row with EXISTS. granted is the subquery for one table and key, and end closes each subquery.
func lookups(name, end string, granted func(table, key string) string) shape {
	exists := func(query string) string { return "EXISTS (" + query + end + ")" }
	project := func(p string) string {
		return exists(granted("organisations", p+".organisation_id")) + " OR " + exists(granted("projects", p+".id"))
	}
	return shape{
		name,
		exists("SELECT 1 FROM projects p WHERE p.id = documents.project_id AND ("+project("p")+")") + " OR " + exists(granted("documents", "documents.id")),
		project("projects"),
	}
}

func typedGrant(table, key string) string {
	return fmt.Sprintf("SELECT 1 FROM rowguard_grants_%s g WHERE g.key1 = %s AND {g}", table, key)
}

var (
	exists     = lookups("EXISTS", "", typedGrant)
	correlated = lookups("EXISTS OFFSET 0", " OFFSET 0", typedGrant)
	sharedText = lookups("EXISTS, shared table", "", func(table, key string) string {
		return fmt.Sprintf("SELECT 1 FROM shared_grants g WHERE g.entity = '%s' AND g.key = %s::text AND {g}", table, key)
	})
	union = shape{
		"IN UNION",
		"documents.id IN (" + ownDocuments + " UNION ALL SELECT id FROM documents WHERE project_id IN (" + allProjects + "))",
		"projects.id IN (" + allProjects + ")",
	}
	hashed = shape{
		"IN OR IN",
		"documents.project_id IN (" + allProjects + ") OR documents.id IN (" + ownDocuments + ")",
		"projects.organisation_id IN (" + ownOrganisations + ") OR projects.id IN (" + ownProjects + ")",
	}
	arrays = shape{
		"ANY ARRAY",
		"documents.project_id = ANY(ARRAY(" + allProjects + ")) OR documents.id = ANY(ARRAY(" + ownDocuments + "))",
		"projects.organisation_id = ANY(ARRAY(" + ownOrganisations + ")) OR projects.id = ANY(ARRAY(" + ownProjects + "))",
	}
	// scanned keeps SQLite from using the indexes on the tested columns.
	scanned = shape{"+IN OR +IN", strings.ReplaceAll(hashed.documents, "documents.", "+documents."), hashed.projects}
)

// sharedGrants copies all grants into one table with text keys, for [sharedText].
func (s *site) sharedGrants() error {
	if s.admin.Migrator().HasTable("shared_grants") {
		return nil
	}
	var parts []string
	for _, table := range []string{"organisations", "projects", "documents"} {
		parts = append(parts, fmt.Sprintf("SELECT '%s'::text AS entity, key1::text AS key, principal, permission, expires_at FROM rowguard_grants_%[1]s", table))
	}
	return s.exec("CREATE TABLE shared_grants AS "+strings.Join(parts, " UNION ALL ")+
		"; CREATE INDEX ON shared_grants (entity, key, principal) INCLUDE (permission, expires_at)"+
		"; CREATE INDEX ON shared_grants (entity, principal, key) INCLUDE (permission, expires_at)",
		"VACUUM ANALYZE shared_grants")
}

// hand writes conditions for one subject and permission.
type hand struct {
	counts     string
	principals any
}

func newHand(s *site, u *subject, p policy.Permission) hand {
	h, among := hand{principals: u.principals}, "IN ?"
	if len(u.principals) > 100 && !s.sqlite {
		h.principals, among = "{"+strings.Join(u.principals, ",")+"}", "= ANY(?::text[])"
	}
	h.counts = fmt.Sprintf("g.principal %s AND g.permission IN (%s) AND (g.expires_at IS NULL OR g.expires_at > ?)", among, giving(p))
	return h
}

func giving(p policy.Permission) string {
	var names []string
	for _, q := range []policy.Permission{policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner} {
		if q.Includes(p) {
			names = append(names, "'"+string(q)+"'")
		}
	}
	return strings.Join(names, ", ")
}

// fill returns SQL with each {g} written out, and a source of its arguments.
func (h hand) fill(sql string) (string, func() []any) {
	n := strings.Count(sql, "{g}")
	return strings.ReplaceAll(sql, "{g}", h.counts), func() []any {
		args, now := make([]any, 0, 2*n), time.Now().UnixMilli()
		for range n {
			args = append(args, h.principals, now)
		}
		return args
	}
}

func (h hand) where(condition string) scope {
	text, args := h.fill(condition)
	return func(db *gorm.DB) *gorm.DB { return db.Where(text, args()...) }
}

func (h hand) documents(sh shape) scope { return h.where(sh.documents) }

func (s *site) written(shapes ...shape) []contestant {
	contestants := make([]contestant, len(shapes))
	for i, sh := range shapes {
		contestants[i] = contestant{sh.name, handWritten, !s.sqlite, func(u *subject, p policy.Permission) func(func(view) error) error {
			h := newHand(s, u, p)
			documents, projects := h.documents(sh), h.where(sh.projects)
			return func(do func(view) error) error {
				return do(view{db: s.plain.WithContext(u.ctx), documents: documents, projects: projects})
			}
		}}
	}
	return contestants
}

// rivals is rowguard and every hand-written shape that the database has.
func (s *site) rivals() []contestant {
	all := []contestant{s.rowguard()}
	if s.sqlite {
		return append(append(all, s.written(exists, union, hashed, scanned)...), s.probe("probe, literals", true))
	}
	return append(append(all, s.written(exists, correlated, union, hashed, arrays)...), s.probe("probe, literals", true), s.probe("probe, parameters", false))
}

const probeLimit = 2000

var errOverflow = errors.New("the probe found too many keys")

// probe first reads the keys that the subject was granted, and then sends them with the statement.
func (s *site) probe(name string, literal bool) contestant {
	query := fmt.Sprintf("SELECT 0, CAST(key1 AS text) FROM (%s LIMIT %d) d UNION ALL SELECT 1, CAST(key1 AS text) FROM (%s LIMIT %[2]d) p",
		ownDocuments, probeLimit+1, allProjects)
	return contestant{name, handWritten, !s.sqlite, func(u *subject, p policy.Permission) func(func(view) error) error {
		text, args := newHand(s, u, p).fill(query)
		return func(do func(view) error) error {
			rows, err := s.plain.Raw(text, args()...).Rows()
			if err != nil {
				return err
			}
			defer rows.Close()
			var keys [2][]string
			for rows.Next() {
				var (
					table int
					key   string
				)
				if err := rows.Scan(&table, &key); err != nil {
					return err
				}
				keys[table] = append(keys[table], key)
			}
			switch documents, projects := keys[0], keys[1]; {
			case rows.Err() != nil:
				return rows.Err()
			case max(len(documents), len(projects)) > probeLimit:
				return errOverflow
			case literal:
				return do(view{
					db:        s.unprepared,
					documents: fixed(s.among("documents.project_id", projects) + " OR " + s.among("documents.id", documents)),
					projects:  fixed(s.among("projects.id", projects)),
				})
			default:
				return do(view{
					db:        s.plain,
					documents: fixed("documents.project_id = ANY(?) OR documents.id = ANY(?)", array(projects), array(documents)),
					projects:  fixed("projects.id = ANY(?)", array(projects)),
				})
			}
		}
	}}
}

func fixed(condition string, args ...any) scope {
	return func(db *gorm.DB) *gorm.DB { return db.Where(condition, args...) }
}

func array(keys []string) string { return "{" + strings.Join(keys, ",") + "}" }

// among holds when column is one of keys, which become part of the text.
func (s *site) among(column string, keys []string) string {
	if s.sqlite {
		return column + " IN (" + strings.Join(keys, ",") + ")"
	}
	return column + " = ANY('" + array(keys) + "')"
}
