package main

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

const rlsRole = "rowguard_bench"

// rowSecurity is PostgreSQL's own, tuned as is commonly advised: the sets come from
// security definer functions, run once for each statement, and are compared as
// arrays with indexed columns. Each run is a transaction that first sets the
// principals, which are given to it already resolved.
func (b *bench) rowSecurity(s *site) (contestant, error) {
	counts := fmt.Sprintf("g.principal = ANY(current_setting('app.principals')::text[]) AND g.permission IN (%s) "+
		"AND (g.expires_at IS NULL OR g.expires_at > (extract(epoch FROM now()) * 1000)::bigint)", giving(policy.Read))
	setUp := []string{
		"DO $$ BEGIN CREATE ROLE " + rlsRole + "; EXCEPTION WHEN duplicate_object THEN END $$",
		"GRANT USAGE ON SCHEMA " + s.name + " TO " + rlsRole,
		"GRANT SELECT ON documents, projects TO " + rlsRole,
	}
	for name, query := range map[string]string{
		"own_documents": ownDocuments, "own_projects": ownProjects, "own_organisations": ownOrganisations, "all_projects": allProjects,
	} {
		// PL/pgSQL keeps the plan between calls, and a SQL function does not.
		setUp = append(setUp, fmt.Sprintf("CREATE OR REPLACE FUNCTION %s() RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER AS $$ BEGIN RETURN ARRAY(%s); END $$",
			name, strings.ReplaceAll(query, "{g}", counts)))
	}
	for table, using := range map[string]string{
		"documents": "project_id = ANY((SELECT all_projects())::bigint[]) OR id = ANY((SELECT own_documents())::bigint[])",
		"projects":  "organisation_id = ANY((SELECT own_organisations())::bigint[]) OR id = ANY((SELECT own_projects())::bigint[])",
	} {
		setUp = append(setUp, "ALTER TABLE "+table+" ENABLE ROW LEVEL SECURITY", "DROP POLICY IF EXISTS reading ON "+table,
			fmt.Sprintf("CREATE POLICY reading ON %s FOR SELECT TO %s USING (%s)", table, rlsRole, using))
	}
	if err := s.exec(setUp...); err != nil {
		return contestant{}, err
	}
	pool, err := b.connect(s.name, func(c *pgx.ConnConfig) { c.RuntimeParams["role"] = rlsRole })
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
