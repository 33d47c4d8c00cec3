// Package columns tests the rules about single fields: hidden fields, Columns on
// updates and inserts, and After.
package columns
