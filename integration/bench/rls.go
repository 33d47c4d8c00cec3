package main

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

const rlsRole = "rowguard_bench"

// secureRows sets up PostgreSQL's own row-level security, tuned as is commonly advised: the sets come from
// security definer functions, run once for each statement, and are compared as arrays with indexed columns.
func (s *site) secureRows() error {
	setUp := []string{
		"DO $$ BEGIN CREATE ROLE " + rlsRole + "; EXCEPTION WHEN duplicate_object THEN END $$",
		"GRANT USAGE ON SCHEMA " + s.name + " TO " + rlsRole,
		"GRANT SELECT ON documents, projects, rowguard_members TO " + rlsRole,
		"GRANT UPDATE ON documents TO " + rlsRole,
	}
	for p, command := range map[policy.Permission]string{policy.Read: "SELECT", policy.Update: "UPDATE"} {
		counts := "g.principal = ANY(current_setting('app.principals')::text[]) AND " + grantGives(p)
		for name, query := range map[string]string{
			"documents": ownDocuments, "projects": ownProjects, "organisations": ownOrganisations, "all_projects": allProjects,
		} {
			// PL/pgSQL keeps the plan between calls, and a SQL function does not.
			setUp = append(setUp, fmt.Sprintf("CREATE OR REPLACE FUNCTION %s_%s() RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER AS $$ BEGIN RETURN ARRAY(%s); END $$",
				p, name, strings.ReplaceAll(query, "{g}", counts)))
		}
		for table, using := range map[string]string{
			"documents": "project_id = ANY((SELECT {p}_all_projects())::bigint[]) OR id = ANY((SELECT {p}_documents())::bigint[])",
			"projects":  "organisation_id = ANY((SELECT {p}_organisations())::bigint[]) OR id = ANY((SELECT {p}_projects())::bigint[])",
		} {
			setUp = append(setUp, "ALTER TABLE "+table+" ENABLE ROW LEVEL SECURITY", fmt.Sprintf("DROP POLICY IF EXISTS may_%s ON %s", p, table),
				fmt.Sprintf("CREATE POLICY may_%s ON %s FOR %s TO %s USING (%s)", p, table, command, rlsRole, strings.ReplaceAll(using, "{p}", string(p))))
		}
	}
	return s.exec(setUp...)
}

// grantGives holds for an unexpired grant g that includes p. It has no arguments.
func grantGives(p policy.Permission) string {
	return fmt.Sprintf("g.permission IN (%s) AND (g.expires_at IS NULL OR g.expires_at > (extract(epoch FROM now()) * 1000)::bigint)", giving(p))
}

func asRLSRole(c *pgx.ConnConfig) { c.RuntimeParams["role"] = rlsRole }

// rowSecurity runs each piece of work in a transaction that first sets the principals, which are given to it already resolved.
func (b *bench) rowSecurity(s *site) (contestant, error) {
	if err := s.secureRows(); err != nil {
		return contestant{}, err
	}
	pool, err := b.connect(s.name, asRLSRole)
	if err != nil {
		return contestant{}, err
	}
	db, err := s.over(pool)
	return contestant{"row-level security", rowSecurity, true, func(u *subject, _ policy.Permission) func(func(view) error) error {
		principals := array(u.principals)
		return func(do func(view) error) error {
			return db.Transaction(func(tx *gorm.DB) error {
				if err := tx.Exec("SELECT set_config('app.principals', ?, true)", principals).Error; err != nil {
					return err
				}
				return do(view{db: tx, documents: unfiltered, projects: unfiltered})
			})
		}
	}}, err
}
