package property

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/middleware"
	"github.com/rowguard/rowguard/policy"
)

func answer[T any](value T) []string { return []string{fmt.Sprint(value)} }

func drawCan(d dice, v *view) read {
	t := d.entity(v.scheme)
	key, p := d.stored(v.state, t).only(t.key...), d.permission(v.known(t))
	return read{
		fmt.Sprintf("Can %s %v %v", p, t, key),
		func(v *view) []string { return answer(v.held(t.ref(key)).has(asked(p))) },
		func(w *world, db *gorm.DB) ([]string, error) {
			ok, err := w.checker().Can(db.Statement.Context, p, t.build(key))
			return answer(ok), err
		},
	}
}

func drawPermissions(d dice, v *view) read {
	t := d.entity(v.scheme)
	rows := append(v.all(t), d.anyKey(t))
	return read{
		fmt.Sprintf("Permissions on all %v and on %v", t, rows[len(rows)-1]),
		func(v *view) (out []string) {
			for i, r := range rows {
				for _, p := range permissions {
					if v.held(t.ref(r)).has(asked(p)) {
						out = append(out, fmt.Sprint(i, " ", t.ref(r), " ", p))
					}
				}
			}
			return out
		},
		func(w *world, db *gorm.DB) (out []string, _ error) {
			held, err := w.checker().Permissions(db.Statement.Context, t.buildAll(rows))
			for i, list := range held {
				for _, p := range list {
					out = append(out, fmt.Sprint(i, " ", t.ref(rows[i]), " ", p))
				}
			}
			return out, err
		},
	}
}

func drawCanAny(d dice, v *view) read {
	t := d.entity(v.scheme)
	p := d.permission(v.known(t))
	if p == policy.Create && v.entities[t].custom != nil {
		return drawCan(d, v) // the documents do not say what a check that widens inserts means here
	}
	return read{
		fmt.Sprintf("CanAny %s %v", p, t),
		func(v *view) []string { return answer(v.holdsAny(t, p)) },
		func(w *world, db *gorm.DB) ([]string, error) {
			ok, err := w.checker().CanAny(db.Statement.Context, p, t.empty())
			return answer(ok), err
		},
	}
}

func drawExplain(d dice, v *view) read {
	t := d.entity(v.scheme)
	key, p := d.stored(v.state, t).only(t.key...), d.permission(v.known(t))
	return read{
		fmt.Sprintf("Explain %s %v %v", p, t, key),
		func(v *view) []string { return answer(v.held(t.ref(key)).has(asked(p))) },
		func(w *world, _ *gorm.DB) ([]string, error) {
			e, err := acl.Explain(w.system(), v.who, p, t.build(key))
			return answer(e.Holds), either(errors.Is(err, policy.ErrNotFound), nil, err)
		},
	}
}

func drawColumns(d dice, v *view) read {
	t := d.entity(v.scheme)
	key, p := d.stored(v.state, t).only(t.key...), pick(d, policy.Read, policy.Update)
	at := t.ref(key)
	return read{
		fmt.Sprintf("Columns %s %v %v", p, t, key),
		func(v *view) []string {
			if v.rows[at] == nil || !v.held(at).has(asked(p)) {
				return nil
			}
			return slices.DeleteFunc(either(p == policy.Read, t.columns(), t.outsideKey()), func(column string) bool {
				if p == policy.Read || column == "deleted_at" {
					return either(p == policy.Read, slices.Contains(v.hiddenIn(at), column), !v.held(at).has(canDelete))
				}
				return !v.updates(at, func(rule policy.Rule) bool { return covers(rule, column) }, denies) || slices.ContainsFunc(v.rulesOf(t), func(rule policy.Rule) bool {
					return restricts(rule, p) && rule.AfterConditions == nil && covers(rule, column) && v.applies(rule, at)
				})
			})
		},
		func(w *world, db *gorm.DB) ([]string, error) {
			fields, err := w.checker().(*gormplugin.Guard).Columns(db.Statement.Context, p, t.build(key))
			for i, field := range fields {
				fields[i] = columnNames[field]
			}
			return fields, err
		},
	}
}

// status is the answer of a route that requires p on a row.
func (v *view) status(at ref, p policy.Permission) int {
	r, held := v.rows[at], v.held(at)
	switch {
	case v.who.ID == "":
		return http.StatusUnauthorized
	case r == nil:
		return http.StatusNotFound
	case held.has(asked(p)) && (r.live() || given(p).has(canDelete)):
		return http.StatusNoContent
	case held.has(canRead) && r.live():
		return http.StatusForbidden
	}
	return http.StatusNotFound
}

func drawRoute(d dice, v *view) read {
	if d.oneIn(5) {
		principal := pick(d, containers...)
		return route("/", "/", middleware.RequirePrincipal(principal), principal, func(v *view) int {
			return either(v.who.ID == "", http.StatusUnauthorized, either(v.principals[principal], http.StatusNoContent, http.StatusForbidden))
		})
	}
	t := d.entity(v.scheme)
	at, p, pattern := t.ref(d.stored(v.state, t)), d.permission(v.known(t)), ""
	if d.oneIn(15) {
		at.key += "x"
	}
	for _, column := range t.key {
		pattern += "/:" + column
	}
	return route(pattern, "/"+at.key, middleware.Require(p, t.empty(), t.key...), fmt.Sprint(p, " on ", t), func(v *view) int { return v.status(at, p) })
}

func route(pattern, path string, annotation echo.MiddlewareFunc, requires any, status func(*view) int) read {
	return read{
		fmt.Sprintf("GET %s, which requires %v", path, requires),
		func(v *view) []string { return answer(status(v)) },
		func(w *world, db *gorm.DB) ([]string, error) {
			e := echo.New()
			e.Use(middleware.New(w.checker(), func(echo.Context) (policy.Subject, error) { return policy.SubjectFrom(db.Statement.Context) }))
			e.GET(pattern, func(c echo.Context) error { return c.NoContent(http.StatusNoContent) }, annotation)
			response := httptest.NewRecorder()
			e.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
			return answer(response.Code), nil
		},
	}
}
