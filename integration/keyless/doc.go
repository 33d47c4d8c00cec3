// Package keyless tests protected tables and views that have no primary key.
package keyless
