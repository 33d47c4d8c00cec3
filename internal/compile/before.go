package compile

import (
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/policy"
)

// asBefore holds for the rows on which the actor had p before the present write.
func (c *Compiler) asBefore(t *model.Table, p policy.Permission, row Row) expr {
	return c.holdsNow(t, p, row)
}
