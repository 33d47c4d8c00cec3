package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

// service is an Echo application for documents. Its handlers are the same under each kind of protection.
type service struct {
	name   string
	role   role
	server *httptest.Server
	// sent counts its statements.
	sent tally
}

// protection is what differs between services.
type protection struct {
	// within runs a handler's work on the documents on which the caller has a permission.
	within func(c echo.Context, p policy.Permission, work func(served) error) error
	// require guards a route.
	require func(p policy.Permission) []echo.MiddlewareFunc
	all     []echo.MiddlewareFunc
}

// served is a handle, with a contestant's filters for a few documents and for a page of them all.
type served struct {
	db         *gorm.DB
	few, paged scope
}

func caller(c echo.Context) string { return c.Request().Header.Get("X-User") }

func requested(db *gorm.DB, c echo.Context) *gorm.DB { return db.WithContext(c.Request().Context()) }

func asItIs(db *gorm.DB) protection {
	return protection{within: func(c echo.Context, _ policy.Permission, work func(served) error) error {
		return work(served{requested(db, c), unfiltered, unfiltered})
	}}
}

func (s *site) byRowguard(db *gorm.DB) (protection, error) {
	guarded, guard, err := s.protect(db)
	p := asItIs(guarded)
	p.all = []echo.MiddlewareFunc{middleware.New(guard, func(c echo.Context) (policy.Subject, error) { return policy.Subject{ID: caller(c)}, nil })}
	p.require = func(needed policy.Permission) []echo.MiddlewareFunc {
		return []echo.MiddlewareFunc{middleware.Require(needed, &Document[int64]{}, "id")}
	}
	return p, err
}

// ownPrincipals is an array of the user that its two arguments name, and of that user's groups. Groups do not nest here.
const ownPrincipals = "ARRAY(SELECT container FROM rowguard_members WHERE member = ?) || ?::text"

// fetchedFirst keeps the planner from reading the whole table in a page's order, for a user who sees few of its rows.
func fetchedFirst(where string, args ...any) scope {
	return func(db *gorm.DB) *gorm.DB {
		return db.Table("(?) AS documents", gorm.Expr("SELECT * FROM documents WHERE "+where+" OFFSET 0", args...))
	}
}

// byHandWritten reads the groups within each statement, so it is as fresh as rowguard and has no round trip to spare.
func byHandWritten(db *gorm.DB) protection {
	type filters struct{ few, paged string }
	texts := map[policy.Permission]filters{}
	for _, p := range []policy.Permission{policy.Read, policy.Update} {
		counts := "g.principal = ANY((SELECT " + ownPrincipals + ")::text[]) AND " + grantGives(p)
		texts[p] = filters{strings.ReplaceAll(correlated.documents, "{g}", counts), strings.ReplaceAll(arrays.documents, "{g}", counts)}
	}
	return protection{within: func(c echo.Context, p policy.Permission, work func(served) error) error {
		user := string(policy.User(caller(c)))
		args := []any{user, user, user, user, user, user} // each filter reads three grant tables
		return work(served{requested(db, c), fixed(texts[p].few, args...), fetchedFirst(texts[p].paged, args...)})
	}}
}

// byRowSecurity reads the groups in the statement that sets the principals.
func byRowSecurity(db *gorm.DB) protection {
	return protection{within: func(c echo.Context, _ policy.Permission, work func(served) error) error {
		user := string(policy.User(caller(c)))
		return requested(db, c).Transaction(func(tx *gorm.DB) error {
			if err := tx.Exec("SELECT set_config('app.principals', ("+ownPrincipals+")::text, true)", user, user).Error; err != nil {
				return err
			}
			return work(served{tx.Session(&gorm.Session{SkipDefaultTransaction: true}), unfiltered, fetchedFirst("true")})
		})
	}}
}

// serve starts the service of one contestant, with a pool of its own.
func (b *bench) serve(s *site, r role, connections int, link func(*pgx.ConnConfig)) (*service, error) {
	if r == rowSecurity {
		if err := s.secureRows(); err != nil {
			return nil, err
		}
	}
	v := &service{role: r}
	pool, err := b.connect(s.name, func(c *pgx.ConnConfig) {
		if link(c); r == rowSecurity {
			asRLSRole(c)
		}
		c.Tracer = &v.sent
	})
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(connections)
	pool.SetMaxIdleConns(connections)
	db, err := s.over(pool)
	if err != nil {
		return nil, err
	}
	var p protection
	switch r {
	case ours:
		v.name = "rowguard"
		p, err = s.byRowguard(db)
	case handWritten:
		v.name, p = "hand-written", byHandWritten(db)
	case rowSecurity:
		v.name, p = "row-level security", byRowSecurity(db)
	default:
		v.name, p = "unprotected", asItIs(db)
	}
	v.server = httptest.NewServer(p.routes())
	if transport, ok := v.server.Client().Transport.(*http.Transport); ok {
		transport.MaxIdleConnsPerHost = mostClients
	}
	b.closers = append(b.closers, func() error {
		v.server.Close()
		return nil
	})
	return v, err
}

// routes all answer with a list of documents.
func (p protection) routes() *echo.Echo {
	type list = []Document[int64]
	handler := func(needs policy.Permission, work func(v served, id int64, docs *list) *gorm.DB) echo.HandlerFunc {
		return func(c echo.Context) error {
			var docs list
			id, err := strconv.ParseInt(c.Param("id"), 10, 64)
			if err == nil {
				err = p.within(c, needs, func(v served) error { return work(v, id, &docs).Error })
			}
			if err != nil {
				return c.String(http.StatusInternalServerError, err.Error())
			}
			return c.JSON(http.StatusOK, docs)
		}
	}
	changing := func(column string, value any) echo.HandlerFunc {
		return handler(policy.Update, func(v served, id int64, docs *list) *gorm.DB {
			res := v.few(v.db).Model(&Document[int64]{ID: id}).Update(column, value)
			*docs = make(list, res.RowsAffected)
			return res
		})
	}
	require := p.require
	if require == nil {
		require = func(policy.Permission) []echo.MiddlewareFunc { return nil }
	}
	show := handler(policy.Read, func(v served, id int64, docs *list) *gorm.DB { return v.few(v.db).Find(docs, "id = ?", id) })
	edit := changing("region", "edited")
	e := echo.New()
	e.Use(p.all...)
	e.GET("/documents/:id", show)
	e.PUT("/documents/:id", edit)
	e.GET("/required/:id", show, require(policy.Read)...)
	e.PUT("/required/:id", edit, require(policy.Update)...)
	// What a changed link gives is known only afterwards, so rowguard checks this update's result.
	e.PUT("/moved/:id", changing("project_id", gorm.Expr("project_id + 0")))
	e.GET("/latest/:id", handler(policy.Read, func(v served, _ int64, docs *list) *gorm.DB {
		return v.paged(v.db).Order("created_at DESC").Clauses(literalLimit(50)).Find(docs)
	}))
	e.POST("/projects/:id", handler(policy.Create, func(v served, id int64, docs *list) *gorm.DB {
		*docs = list{{ProjectID: id, Title: "new"}}
		return v.db.Create(docs)
	}))
	return e
}

// call sends a request, such as "GET /documents/", as a user.
func (v *service) call(route string, id int, user string) (a answer, err error) {
	method, path, _ := strings.Cut(route, " ")
	req, err := http.NewRequest(method, v.server.URL+path+strconv.Itoa(id), http.NoBody)
	if err != nil {
		return a, err
	}
	req.Header.Set("X-User", user)
	res, err := v.server.Client().Do(req)
	if err != nil {
		return a, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s%d as %s: %s: %s", route, id, user, res.Status, body)
	}
	var docs []struct{ Serial int64 }
	if err == nil {
		err = json.Unmarshal(body, &docs)
	}
	for _, doc := range docs {
		a.add(doc.Serial)
	}
	if err == nil && a.rows == 0 {
		err = fmt.Errorf("%s%d as %s: no document", route, id, user)
	}
	return a, err
}
