// Package paths tests every way through GORM against the policy, on real databases.
//
// Most cases are rows of a table, and their expected results come from GORM
// without the plugin: a read must return what it returns once the hidden rows are
// deleted, and a permitted write must do what it does there.
package paths
