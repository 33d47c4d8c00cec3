package property

// mutant switches off one point of enforcement: within a function of a package,
// an expression gives way to another. Without an expression, the function returns at once.
type mutant struct {
	name, pkg, function string
	original, instead   string
}

const (
	enforce  = "internal/enforce"
	compiler = "internal/compile"
	always   = "sqltext.True()"
)

var mutants = []mutant{
	{"reads are not filtered", enforce, "visible", "", always + ", nil"},
	{"the filter in a WHERE or ON is dropped", enforce, "filterUses", "sqltext.And(filters[slot]...)", always},
	{"no table gives way to a filtered subquery", enforce, "filterInFrom", "", "nil"},
	{"what can fail meets hidden rows", enforce, "shieldOf", "", always},
	{"subqueries merge with what can fail", enforce, "fenceNested", "!reads", "true"},
	{"Permitted does not narrow", enforce, "narrowing", "", "nil"},
	{"no statement is refused for its kind", enforce, "checkKind", "", "nil"},
	{"rowguard's tables are open", enforce, "findTables", "refusal != nil", "false"},
	{"a write's condition is not bracketed", enforce, "ownCondition", `"({})"`, `"{}"`},
	{"a denial is not undone", enforce, "protect", "", "nil"},

	{"a direct write has no guard", enforce, "direct", "sqltext.And(m.narrowed, permitted)", "m.narrowed"},
	{"a direct write reports no denial", enforce, "denyUnpermitted", "permitted.IsTrue()", "true"},
	{"a direct write is denied for hidden rows", enforce, "denyUnpermitted", "w.permitted(m, policy.Read)", always},
	{"a delete needs only read", enforce, "delete", "policy.Delete", "policy.Read"},
	{"an update of nothing watched has no guard", enforce, "update", "sqltext.And(unchanged, m.narrowed, w.permitted(m, policy.Update))", "unchanged"},
	{"a reviewed update needs no permission", enforce, "change", "!r.mayWrite", "false"},
	{"a reviewed update meets hidden rows", enforce, "change", "w.permitted(m, policy.Read)", always},
	{"a key may change", enforce, "change", "(len(strangers) > 0 || !sameKey.IsTrue() && len(written) < len(rows.all))", "false"},
	{"the columns of rules are not watched", enforce, "watched", "w.Tested(w.t)", "nil"},
	{"deleted_at needs no delete", enforce, "checkStillHeld", "!r.mayDelete", "false"},
	{"update need not hold afterwards", enforce, "released", "", "true"},
	{"unlinking needs no delete", enforce, "released", "r.mayDelete", "true"},
	{"every rule is a transition", compiler, "InTransition", "r.IsTransition", "true"},

	{"an upsert meets hidden rows", enforce, "mayMeet", "!r.mayRead", "false"},
	{"an upsert needs no update", enforce, "mayMeet", "!r.mayWrite", "false"},
	{"an association's upsert needs no update", enforce, "checkStillHeld", "!r.mayWrite", "false"},
	{"a plain insert is not tested", enforce, "admitPlainly", "w.Admits(t, row, false)", always},
	{"an insert that fails the test stays", enforce, "reject", "", "w.own(keys)"},
	{"a waiting insert is never settled", enforce, "settle", "", "nil"},
	{"an insert may name any parent", enforce, "placed", "", always},
	{"the creator does not become owner", enforce, "owns", "", "false"},
	{"a hidden row's associations are written", enforce, "findPresent", "", "nil"},
	{"Replace keeps its first half", enforce, "foreseeRemovals", "", "nil"},

	{"a move needs nothing on the child", enforce, "checkMoves", "!r.mayLink[i]", "false"},
	{"a move may name any parent", enforce, "checkMoves", "w.Placed(l, row, fresh)", always},
	{"a move skips the insert test", enforce, "checkMoves", "w.Admits(t, row, false)", always},
	{"a parent may capture any child", compiler, "Captures", "", "sqltext.False()"},
	{"a plain insert may adopt children", compiler, "Childless", "", always},
	{"a new link counts for its own check", compiler, "Without", "", "c"},
	{"a restored join row is not checked", enforce, "checkNewLinks", "append(rows.newOrChanged(inserted, columns), live...)", "rows.newOrChanged(inserted, columns)"},
	{"a join row needs nothing on the child", compiler, "MayJoin", "c.MayLink(l, named)", always},
	{"a plain join row needs no read", compiler, "MayJoin", "c.endsReadable(join, row, fresh)", always},
	{"a new join row needs no update", compiler, "MayJoin", "c.controlsLink(join, row, fresh)", always},
	{"removing a join row needs no update", compiler, "Allowed", "c.controlsLink(t, row, nil)", always},
	{"join rows are always visible", compiler, "Allowed", "c.endsReadable(t, row, nil)", always},

	{"a check may see the write that it judges", compiler, "refuseOwnWrite", "", "nil"},
	{"a view hides the written table", compiler, "isPlain", "", "true, nil"},
	{"a Go check's queries are not watched", compiler, "Watched", "", "false"},
	{"a repeated write is judged as it now is", compiler, "closed", "", "false"},
	{"hidden children are left behind", enforce, "clearDependents", "", "nil"},

	{"rules apply to everyone", compiler, "applicable", "slices.ContainsFunc(r.Principals, a.Is)", "true"},
	{"a rule's fields are ORed", compiler, "matches", "sqltext.And(fields...)", "sqltext.Or(fields...)"},
	{"a rule's bare create is held on rows", "internal/model", "Gives", "q != policy.Create", "true"},
	{"grants never expire", compiler, "Unexpired", "", always},
	{"grants give nothing", compiler, "sources", "c.byGrant(t, p, row)", "sqltext.False()"},
	{"caps are ignored", "internal/model", "Passes", "", "true"},
	{"soft-deleted parents pass rights", compiler, "parents", "l.Parent.Live(parent.Alias)", always},
	{"soft-deleted parents pass rights in sets", compiler, "holders", "sqltext.And(t.Live(row.Alias), also(row.Alias), c.gate(t, p, row))", "sqltext.And(also(row.Alias), c.gate(t, p, row))"},
	{"soft-deleted ancestors pass rights", compiler, "walk", "t.Live(next)", always},
	{"soft-deleted join rows pass rights", compiler, "edge", "l.Via.Live(j)", always},
	{"soft-deleted join rows pass rights in sets", compiler, "passed", "l.Via.Live(j.Alias)", always},
	{"a polymorphic link ignores its type", compiler, "tagged", "", always},
	{"a SQL check cannot narrow", compiler, "narrowed", "", always},
	{"a Go check is not run", compiler, "runsCheck", "", "false"},

	{"a route admits any row", "gormplugin", "requirePermission", "", "nil"},
	{"a route admits any principal", "gormplugin", "requirePrincipal", "", "nil"},
	{"anyone manages grants", "acl", "mustOwn", "", "nil"},
	{"the last owner may go", "acl", "owned", "", "false"},
	{"anyone administers", "acl", "mustAdminister", "", "nil"},
}
