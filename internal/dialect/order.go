package dialect

import "github.com/rowguard/rowguard/internal/sqltext"

// ByBytes makes a text column of rowguard's own tables compare and sort as Go's strings do, whatever the database's locale.
func ByBytes(d Dialect, column expr) expr {
	if _, localised := d.(postgres); localised {
		return sqltext.F(`{} COLLATE "C"`, column)
	}
	return column
}
