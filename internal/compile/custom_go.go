package compile

import (
	"context"
	"fmt"
	"reflect"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

// verdicts are a Go check's answers for the rows of a scope.
type verdicts struct {
	rows []*candidate
	byID map[string]*candidate
}

type candidate struct {
	key     conn.Row
	value   any
	builtIn bool
	allowed bool
	// asked is set once the check has answered for the present builtIn.
	asked, settled bool
	// children are the candidates to which this one passes the permission, and
	// waiting counts those from which it may still get it.
	children []*candidate
	waiting  int
}

func (c *Compiler) runsCheck(t *model.Table) bool { return t.Check != nil && !c.insideCheckOf(t) }

// approved runs the Go check over the scope now, and holds for the rows that it allowed.
func (c *Compiler) approved(t *model.Table, p policy.Permission, row Row) expr {
	v, err := c.judge(t, p, c.lineage(row.Scope, t))
	return c.allowedBy(v, err, t, row.Alias)
}

func (c *Compiler) allowedBy(v *verdicts, err error, t *model.Table, alias expr) expr {
	if err != nil {
		return sqltext.Fail(err)
	}
	var keys []conn.Row
	for _, r := range v.rows {
		if r.allowed {
			keys = append(keys, r.key)
		}
	}
	return In(c.env.Dialect, t, alias, keys)
}

func (c *Compiler) judge(t *model.Table, p policy.Permission, scope *Scope) (*verdicts, error) {
	q := question{t, p, false}
	if v := scope.verdicts[q]; v != nil {
		return v, nil
	}
	row := Row{Alias: c.Alias(), Scope: scope}
	among := scope.among(row.Alias)
	if needsRead(askedAs(t, p)) {
		among = sqltext.And(among, c.approved(t, policy.Read, row))
	}
	v, err := c.candidates(t, row.Alias, among, c.anyOf(t, p, row, outside(t)))
	if err != nil {
		return nil, err
	}
	for _, l := range loops(t, p) {
		if err := c.connect(v, l, scope); err != nil {
			return nil, err
		}
	}
	if err := c.ask(q, v); err != nil {
		return nil, err
	}
	if scope.verdicts == nil {
		scope.verdicts = map[question]*verdicts{}
	}
	scope.verdicts[q] = v
	return v, nil
}

// TooManyCandidates is the refusal of a Go check that would run over more rows than it may.
type TooManyCandidates struct{ error }

// Unwrap returns the refusal itself.
func (e TooManyCandidates) Unwrap() error { return e.error }

// candidates reads the rows that meet among, each with the built-in decision.
func (c *Compiler) candidates(t *model.Table, alias, among, builtIn expr) (*verdicts, error) {
	v := &verdicts{byID: map[string]*candidate{}}
	if among.IsFalse() {
		return v, nil
	}
	limit := c.env.MaxCandidates
	res, err := c.query(sqltext.F("SELECT {}.*, {}, {} FROM {} WHERE {} LIMIT {}",
		alias, sqltext.Flag(builtIn), Plain(c.env.Dialect, t.Key.Of(alias)), t.As(alias), among, sqltext.Int(limit+1)))
	if err != nil {
		return nil, err
	}
	if len(res.Rows) > limit {
		return nil, TooManyCandidates{fmt.Errorf("%w: the Go custom check of %s would have to run over more than %d rows; "+
			"add conditions to the statement, write the check in its SQL form with CustomSQL, or raise Config.MaxCandidates",
			policy.ErrUnsupportedSQL, t.Label, limit)}
	}
	extras := res.Cut(1 + len(t.Key))
	values := t.Schema.MakeSlice()
	if err := c.env.Scan(c.db, res, values.Interface()); err != nil {
		return nil, &CausedDenial{c.Deny(t, policy.Read, "a row could not be loaded for its custom check"), err}
	}
	for i, extra := range extras {
		r := &candidate{key: extra[1:], builtIn: extra.Flag(0), value: reflect.Indirect(values).Index(i).Interface()}
		if v.byID[r.key.ID()] != nil {
			return nil, t.Mistake("two of its rows have one primary key, so a Go custom check cannot tell them apart; fix the key or use CustomSQL")
		}
		v.rows, v.byID[r.key.ID()] = append(v.rows, r), r
	}
	return v, nil
}

// connect reads which candidates pass rights to which along l.
func (c *Compiler) connect(v *verdicts, l *model.Link, scope *Scope) error {
	t, d, child := l.Child, c.env.Dialect, Row{Alias: c.Alias()}
	parent, from, where := c.parents(l, child)
	res, err := c.query(sqltext.F("SELECT {}, {} FROM {}, {} WHERE {}",
		Plain(d, t.Key.Of(parent.Alias)), Plain(d, t.Key.Of(child.Alias)), t.As(child.Alias), from, sqltext.And(where, scope.among(child.Alias))))
	if err != nil {
		return err
	}
	for _, pair := range res.Rows {
		giver, taker := v.byID[pair[:len(t.Key)].ID()], v.byID[pair[len(t.Key):].ID()]
		if giver != nil && taker != nil {
			giver.children = append(giver.children, taker)
			taker.waiting++
		}
	}
	return nil
}

// ask puts q for each candidate, parents before children so that BuiltIn
// includes the parents' whole decision. Rows on or below a cycle are asked
// last, and again if a parent is then allowed.
func (c *Compiler) ask(q question, v *verdicts) error {
	var ready []*candidate
	for _, r := range v.rows {
		if r.builtIn || r.waiting == 0 {
			ready = append(ready, r)
		}
	}
	for _, start := range append(ready, v.rows...) {
		for queue := []*candidate{start}; len(queue) > 0; queue = queue[1:] {
			r := queue[0]
			if r.asked {
				continue
			}
			if err := c.askOne(q, r); err != nil {
				return err
			}
			for _, child := range r.children {
				if !r.settled {
					child.waiting--
				}
				if r.allowed && !child.builtIn {
					child.builtIn, child.asked = true, false
				}
				if child.builtIn || child.waiting == 0 {
					queue = append(queue, child)
				}
			}
			r.settled = true
		}
	}
	return nil
}

func (c *Compiler) askOne(q question, r *candidate) (err error) {
	builtIn := r.builtIn
	r.asked = true
	r.allowed, err = consult(c, q, func(ctx context.Context, p policy.Permission) (bool, error) {
		return q.table.Check(ctx, policy.Request{
			Subject: c.Subject, Permission: p, Row: r.value, Inserting: q.inserting,
			BuiltIn: func(context.Context) (bool, error) { return builtIn, nil },
		})
	})
	return err
}
