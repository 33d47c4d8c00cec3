package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	"github.com/openfga/language/pkg/go/transformer"
	"github.com/openfga/openfga/pkg/logger"
	"github.com/openfga/openfga/pkg/server"
	"github.com/openfga/openfga/pkg/server/config"
	"github.com/openfga/openfga/pkg/storage/migrate"
	"github.com/openfga/openfga/pkg/storage/postgres"
	"github.com/openfga/openfga/pkg/storage/sqlcommon"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/policy"
)

// Every grant in the data set gives read, so one relation stands for them all.
const (
	fgaStore = "01ARZ3NDEKTSV4RRFFQ69G5FAV"
	fgaModel = `model
  schema 1.1
type user
type group
  relations
    define member: [user]
type organisation
  relations
    define reader: [user, group#member]
type project
  relations
    define parent: [organisation]
    define reader: [user, group#member] or reader from parent
type document
  relations
    define parent: [project]
    define reader: [user] or reader from parent
`
)

var errDeadline = errors.New("ListObjects reached its deadline")

// openFGA runs in this process on the same PostgreSQL, with the server's defaults
// except that ListObjects is not cut off at 1,000 objects. It is asked for the keys
// of each table that a piece of work reads, and those go into the statement.
func (b *bench) openFGA(s *site) (contestant, error) {
	uri, err := b.loadTuples(s)
	if err != nil {
		return contestant{}, err
	}
	store, err := postgres.New(uri, sqlcommon.NewConfig())
	if err != nil {
		return contestant{}, err
	}
	fga, err := server.NewServerWithOpts(server.WithDatastore(store), server.WithExperimentals(config.DefaultConfig().Experimentals...),
		server.WithListObjectsPipelineEnabled(config.DefaultListObjectsPipelineEnabled),
		server.WithListObjectsMaxResults(0), server.WithListObjectsDeadline(b.timeout))
	if err != nil {
		store.Close()
		return contestant{}, err
	}
	b.closers = append(b.closers, func() error { fga.Close(); return nil })
	parsed, err := transformer.TransformDSLToProto(fgaModel)
	if err != nil {
		return contestant{}, err
	}
	model, err := fga.WriteAuthorizationModel(context.Background(), &openfgav1.WriteAuthorizationModelRequest{
		StoreId: fgaStore, SchemaVersion: parsed.GetSchemaVersion(), TypeDefinitions: parsed.GetTypeDefinitions(),
	})
	listed := func(u *subject, kind string) scope {
		return func(db *gorm.DB) *gorm.DB {
			start := time.Now()
			res, err := fga.ListObjects(context.Background(), &openfgav1.ListObjectsRequest{
				StoreId: fgaStore, AuthorizationModelId: model.GetAuthorizationModelId(), Type: kind, Relation: "reader", User: "user:" + u.ID,
			})
			if time.Since(start) >= b.timeout {
				err = errDeadline // it returns what it has found so far, and no error
			}
			keys := res.GetObjects()
			for i, object := range keys {
				keys[i] = strings.TrimPrefix(object, kind+":")
			}
			if db = db.Where(s.among(kind+"s.id", keys)); err != nil {
				db.AddError(err)
			}
			return db
		}
	}
	return contestant{"OpenFGA", peer, false, func(u *subject, _ policy.Permission) func(func(view) error) error {
		return func(do func(view) error) error {
			return do(view{db: s.unprepared, documents: listed(u, "document"), projects: listed(u, "project")})
		}
	}}, err
}

// loadTuples copies the data set straight into OpenFGA's table, since its API
// takes 100 tuples a call. It returns the address of OpenFGA's schema.
func (b *bench) loadTuples(s *site) (string, error) {
	schema := s.name + "_openfga"
	address, err := url.Parse(b.server)
	if err != nil {
		return "", err
	}
	query := address.Query()
	query.Set("search_path", schema)
	address.RawQuery = query.Encode()
	if s.admin.Migrator().HasTable(schema + ".loaded") {
		return address.String(), nil
	}
	b.progress("loading %s", schema)
	if err := s.exec("DROP SCHEMA IF EXISTS "+schema+" CASCADE", "CREATE SCHEMA "+schema); err != nil {
		return "", err
	}
	err = migrate.RunMigrations(migrate.MigrationConfig{
		Engine: "postgres", URI: address.String(), Timeout: time.Minute, PingTimeout: time.Minute, Logger: logger.NewNoopLogger(),
	})
	if err != nil {
		return "", err
	}
	tuples := []string{
		"SELECT 'group', substr(container, 7), 'member', member FROM rowguard_members",
		"SELECT 'project', id::text, 'parent', 'organisation:' || organisation_id FROM projects",
		"SELECT 'document', id::text, 'parent', 'project:' || project_id FROM documents",
	}
	for _, kind := range []string{"organisation", "project", "document"} {
		tuples = append(tuples, fmt.Sprintf("SELECT '%s', key1::text, 'reader', "+
			"principal || CASE WHEN principal LIKE 'group:%%' THEN '#member' ELSE '' END FROM rowguard_grants_%[1]ss", kind))
	}
	indexes, err := s.texts("SELECT indexname::text, indexdef FROM pg_indexes WHERE schemaname = '" + schema + "' AND indexname LIKE 'idx%'")
	if err != nil {
		return "", err
	}
	var drop, create []string // they are quicker made afterwards
	for _, index := range indexes {
		drop, create = append(drop, "DROP INDEX "+schema+"."+index[0]), append(create, index[1])
	}
	fill := []string{
		fmt.Sprintf("INSERT INTO %s.store (id, name, created_at) VALUES ('%s', 'bench', now())", schema, fgaStore),
		fmt.Sprintf("INSERT INTO %s.tuple (store, object_type, object_id, relation, _user, user_type, ulid, inserted_at) "+
			"SELECT '%s', t.*, CASE WHEN who LIKE '%%#%%' THEN 'userset' ELSE 'user' END, lpad((row_number() OVER ())::text, 26, '0'), now() "+
			"FROM (%s) t(kind, id, relation, who)", schema, fgaStore, strings.Join(tuples, " UNION ALL ")),
	}
	return address.String(), s.exec(slices.Concat(drop, fill, create, []string{"VACUUM ANALYZE " + schema + ".tuple", "CREATE TABLE " + schema + ".loaded ()"})...)
}
