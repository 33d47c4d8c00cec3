package dialect

import (
	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/sqltext"
)

// Copies lets a condition be tested on rows that have since been rolled back.
type Copies interface {
	// CopyRows reads the whole of the rows of table, called alias, that meet where.
	CopyRows(c *conn.Conn, table, alias, where expr) ([]conn.Row, error)
	// AsTable is an item for a FROM list that has the table's columns and types, and those rows.
	AsTable(table expr, copies []conn.Row) expr
	// GivenKeys ends the list of an insert's columns so that a generated key can be given. It
	// is empty if a rollback also takes back the keys that were generated.
	GivenKeys() expr
}

// MaxCopies is the most rows that AsTable takes. SQLite limits the terms of a UNION, and the parameters.
const MaxCopies = 16

func (postgres) CopyRows(c *conn.Conn, table, alias, where expr) ([]conn.Row, error) {
	res, err := c.Query(sqltext.F("SELECT ROW({}.*)::text FROM {} {} WHERE {}", alias, table, alias, where))
	if err != nil {
		return nil, err
	}
	return res.Rows, nil
}

// AsTable takes the type of the argument from an empty array of the table's rows. The
// table's name would not do as a type, since one of PostgreSQL's own may have that name.
func (postgres) AsTable(table expr, copies []conn.Row) expr {
	rows := arrayLiteral(len(copies), func(i int) any { return copies[i][0] })
	return sqltext.F("unnest(array_cat(ARRAY(SELECT rg_row FROM {} rg_row LIMIT 0), {}))", table, sqltext.Val(rows))
}

func (postgres) GivenKeys() expr { return sqltext.Raw(") OVERRIDING SYSTEM VALUE") }

func (s sqlite) CopyRows(c *conn.Conn, table, alias, where expr) ([]conn.Row, error) {
	res, err := c.Query(sqltext.F("SELECT * FROM {} WHERE 0", table))
	if err != nil {
		return nil, err
	}
	columns := make([]expr, len(res.Columns))
	for i, column := range res.Columns {
		columns[i] = s.Plain(sqltext.F("{}.{}", alias, sqltext.Raw(s.Quote(column.Name()))))
	}
	if res, err = c.Query(sqltext.F("SELECT {} FROM {} {} WHERE {}", sqltext.List(columns...), table, alias, where)); err != nil {
		return nil, err
	}
	return res.Rows, nil
}

// AsTable starts with the table, which gives the columns their names and collations. They
// keep their affinity too, as long as each value is known to be of a type that fits it.
func (sqlite) AsTable(table expr, copies []conn.Row) expr {
	terms := []expr{sqltext.F("SELECT * FROM {} WHERE 0", table)}
	for _, row := range copies {
		values := make([]expr, len(row))
		for i, v := range row {
			switch v.(type) {
			case nil:
				values[i] = sqltext.Raw("NULL")
			case string:
				values[i] = sqltext.F("({} || '')", sqltext.Val(v))
			case []byte:
				values[i] = sqltext.F("CAST({} AS BLOB)", sqltext.Val(v))
			default:
				values[i] = sqltext.F("({} + 0)", sqltext.Val(v))
			}
		}
		terms = append(terms, sqltext.F("SELECT {}", sqltext.List(values...)))
	}
	return sqltext.F("({}{})", sqltext.Join(" UNION ALL ", terms...), sqlite{}.Fence())
}

func (sqlite) GivenKeys() expr { return expr{} }
