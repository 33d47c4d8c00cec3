// Package nethttp connects rowguard to net/http. It has the behaviour of package
// middleware, which is for Echo, and imports no framework.
//
//	mux := http.NewServeMux()
//	mux.Handle("GET /health", nethttp.Public(health))
//	mux.Handle("PUT /documents/{id}", nethttp.Require(policy.Update, &Document{}, "id")(edit))
//	handler := authenticate(nethttp.New(guard, resolve)(mux))
//
// [New] goes inside authentication and directly around the mux, where it can see
// which route a request will take. Handlers pass the request's context to GORM,
// and their errors to [Error]. [ServeMux] adds a route report and a start-up
// check. docs/routes.md has the details.
package nethttp
