package dialect

import "github.com/rowguard/rowguard/internal/sqltext"

// Remote is a [Dialect] whose statements cross a network. It has the SQL that lets one
// statement do the work of two, which would gain nothing in a database within the process.
type Remote interface {
	// Fingerprint is a text that differs whenever the rows of search do. They must be texts.
	Fingerprint(search Step) expr
	// Extended is a list from [Queries.TextList], followed by the texts that query selects.
	Extended(list, query expr) expr
	// Provided selects nothing, and does not run query, unless proviso selects a row. It then selects
	// the rows of query in their order, each followed by true, or one row of NULLs if query has none.
	Provided(proviso, query expr) expr
}

func (postgres) Fingerprint(search Step) expr {
	return sqltext.F("ARRAY(SELECT ARRAY[{}] FROM {} WHERE {} ORDER BY {})::text", search.Select, search.From, search.Where, search.Select)
}

func (postgres) Extended(list, query expr) expr {
	return sqltext.F("({}::text[] || ARRAY({}))", list, query)
}

// Provided relies on the only way in which PostgreSQL can run a LEFT JOIN without a condition: for each row
// on the left, it passes on those on the right as they come. The line break ends any comment in query.
func (postgres) Provided(proviso, query expr) expr {
	return sqltext.F("SELECT rg_rows.* FROM ({} LIMIT 1) rg_proviso LEFT JOIN (SELECT *, true FROM ({}\n) rg_query OFFSET 0) rg_rows ON true", proviso, query)
}
