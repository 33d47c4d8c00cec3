package model

// Associations has, by name, the table that each association of t leads to, for those that Has can follow.
func (t *Table) Associations() map[string]*Table {
	far := map[string]*Table{}
	for name, r := range t.relations {
		if r.err == nil {
			far[name] = r.link.Parent
		}
	}
	return far
}
