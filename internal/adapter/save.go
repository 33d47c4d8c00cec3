package adapter

import (
	"reflect"

	"github.com/rowguard/rowguard/internal/memo"
	"github.com/rowguard/rowguard/internal/write"
	"github.com/rowguard/rowguard/policy"
)

// Save of a struct with a key is two calls: an update and then, if that found no
// row, an upsert without hooks. The first must not keep what the second would be denied.

// foreseeUpsert denies a Save whose upsert would be denied, before the update's hooks run.
func (c *call) foreseeUpsert() error {
	own, err := c.ownRows()
	if own == nil || own.t.Observed {
		return err
	}
	verdicts, err := own.Judge(own.t, own.keys, policy.Update)
	if len(verdicts) == 1 && verdicts[0].Exists && len(verdicts[0].Held) == 0 {
		return own.Deny(own.t, policy.Update, write.MetNotAllowed)
	}
	return err
}

// postponed is the values, of one subject's context, whose associations the update
// left for the upsert, since their parent did not exist yet. Their hooks must run there.
type postponed map[any]bool

func (c *call) postpone() {
	stmt := c.db.Statement
	if stmt.SkipHooks || reflect.ValueOf(stmt.Dest).Kind() != reflect.Pointer || c.origin() != saving {
		return
	}
	c.x.saves.Lock()
	defer c.x.saves.Unlock()
	if set := memo.Load[enforcer, postponed](c.ctx, c.x); set != nil {
		(*set)[stmt.Dest] = true
	} else {
		memo.Store(c.ctx, c.x, &postponed{stmt.Dest: true})
	}
}

// resume reports whether the call is the upsert for a postponed value.
func (c *call) resume() bool {
	stmt := c.db.Statement
	set := memo.Load[enforcer, postponed](c.ctx, c.x)
	if set == nil || c.op != opCreate || !stmt.SkipHooks || reflect.ValueOf(stmt.Dest).Kind() != reflect.Pointer {
		return false
	}
	c.x.saves.Lock()
	defer c.x.saves.Unlock()
	waiting := (*set)[stmt.Dest]
	delete(*set, stmt.Dest)
	return waiting && c.MeansUpsert()
}
