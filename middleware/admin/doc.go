// Package admin is a page and a JSON API on which administrators edit rules,
// memberships and grants, ask why someone has access, and read the audit log.
//
// Name the administrators in the guard's configuration, and [Mount] it behind the
// application's own authentication:
//
//	guard := gormplugin.NewWithConfig(gormplugin.Config{
//		Administrators: []policy.Principal{policy.Role("admin")},
//	}, entities...)
//	...
//	e.Use(middleware.New(guard, resolve))
//	err := admin.Mount(e.Group("/admin", authenticate), db)
//
// Every change is a call of package acl, made as the caller, so the audit log
// names them. Administrators manage the rights on every row, but of a row that
// they cannot read they see only the key.
//
// With [MountWithConfig] the application can supply a directory of its users, so
// that the page shows their names and judges them as their own requests would be.
//
// The page is rendered on the server, and has no script and no outside asset.
// docs/admin.md describes it and the API.
package admin
