// Package hidden tests that a filter leaves the application's SQL as it was, but for the
// hidden rows: they cause no error, and the rest keeps its names, its plans and its meaning.
package hidden
