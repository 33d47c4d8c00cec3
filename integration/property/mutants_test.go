package property

// mutant switches off one point of enforcement: within a function of a package,
// an expression gives way to another. Without an expression, the function returns at once.
type mutant struct {
	name, pkg, function string
	original, instead   string
}

const (
	deciding  = "internal/decide"
	checking  = "internal/check"
	rendering = "internal/render"
	rewriting = "internal/rewrite"
	writing   = "internal/write"
	adapter   = "internal/adapter"

	always = "sqltext.True()"
	yes    = "tree.Node(tree.True)"
	no     = "tree.Node(tree.False)"
)

var mutants = []mutant{
	{"reads are not filtered", rewriting, "visible", "", always + ", nil"},
	{"the filter in a WHERE or ON is dropped", rewriting, "filterUses", "sqltext.And(filters[slot]...)", always},
	{"no table gives way to a filtered subquery", rewriting, "filterInFrom", "", "nil"},
	{"what can fail meets hidden rows", rewriting, "shieldOf", "", always},
	{"Permitted does not narrow", adapter, "narrowing", "", "nil"},
	{"no statement is refused for its kind", rewriting, "checkKind", "", "nil"},
	{"rowguard's tables are open", rewriting, "findTables", "refusal != nil", "false"},
	{"a write's condition is not bracketed", rewriting, "OwnCondition", `"({})"`, `"{}"`},
	{"a denial is not undone", adapter, "Protect", "", "nil"},

	{"a direct write has no guard", writing, "direct", "sqltext.And(m.narrowed, permitted)", "m.narrowed"},
	{"a direct write reports no denial", writing, "denyUnpermitted", "permitted.IsTrue()", "true"},
	{"a direct write is denied for hidden rows", writing, "denyUnpermitted", "w.permitted(m, policy.Read)", always},
	{"a delete needs only read", writing, "delete", "policy.Delete", "policy.Read"},
	{"an update of nothing watched has no guard", writing, "update", "sqltext.And(unchanged, m.narrowed, w.permitted(m, policy.Update))", "unchanged"},
	{"a reviewed update needs no permission", writing, "change", "!r.mayWrite", "false"},
	{"a reviewed update meets hidden rows", writing, "change", "w.permitted(m, policy.Read)", always},
	{"a key may change", writing, "change", "(len(strangers) > 0 || !sameKey.IsTrue() && len(written) < len(rows.all))", "false"},
	{"the columns of rules are not watched", writing, "watched", "w.Tested(w.t)", "nil"},
	{"deleted_at needs no delete", writing, "checkStillHeld", "!r.mayDelete", "false"},
	{"update need not hold afterwards", writing, "released", "", "true"},
	{"unlinking needs no delete", writing, "released", "r.mayDelete", "true"},
	{"every rule is a transition", deciding, "InTransition", "r.IsTransition", "true"},

	{"an upsert meets hidden rows", writing, "mayMeet", "!r.mayRead", "false"},
	{"an upsert needs no update", writing, "mayMeet", "!r.mayWrite", "false"},
	{"an association's upsert needs no update", writing, "checkStillHeld", "!r.mayWrite", "false"},
	{"a plain insert is not tested", writing, "admitPlainly", "w.Admits(t, false)", yes},
	{"an insert that fails the test stays", writing, "reject", "", "w.own(keys)"},
	{"a waiting insert is never settled", writing, "Settle", "", "nil"},
	{"an insert may name any parent", writing, "placed", "", yes},
	{"the creator does not become owner", writing, "owns", "", "false"},
	{"a hidden row's associations are written", adapter, "findPresent", "", "nil"},
	{"Replace keeps its first half", adapter, "foreseeRemovals", "", "nil"},

	{"a move needs nothing on the child", writing, "checkMoves", "!r.mayLink[i]", "false"},
	{"a move may name any parent", writing, "checkMoves", "w.Placed(l, fresh)", yes},
	{"a move skips the insert test", writing, "checkMoves", "w.Admits(t, false)", yes},
	{"a parent may capture any child", deciding, "Captures", "", no},
	{"a plain insert may adopt children", deciding, "Childless", "", yes},
	{"a new link counts for its own check", deciding, "Without", "", "d"},
	{"a restored join row is not checked", writing, "checkNewLinks", "append(rows.newOrChanged(inserted, columns), live...)", "rows.newOrChanged(inserted, columns)"},
	{"a join row needs nothing on the child", deciding, "MayJoin", "d.MayLink(l)", yes},
	{"a plain join row needs no read", deciding, "MayJoin", "d.endsReadable(join, fresh)", yes},
	{"a new join row needs no update", deciding, "MayJoin", "d.controlsLink(join, fresh)", yes},
	{"removing a join row needs no update", deciding, "Allowed", "d.controlsLink(t, nil)", yes},
	{"join rows are always visible", deciding, "Allowed", "d.endsReadable(t, nil)", yes},

	{"a check may see the write that it judges", checking, "refuseOwnWrite", "", "nil"},
	{"a Go check's queries are not watched", checking, "Watched", "", "false"},
	{"a repeated write is judged as it now is", writing, "redo", "w.hindsight(true)", "w.hindsight(false)"},
	{"hidden children are left behind", adapter, "clearDependents", "", "nil"},

	{"rules apply to everyone", deciding, "Matches", "slices.ContainsFunc(r.Principals, a.Is)", "true"},
	{"a rule's fields are ORed", deciding, "Matches", "tree.All(fields...)", "tree.Any(fields...)"},
	{"a rule's bare create is held on rows", "internal/model", "Gives", "q != policy.Create", "true"},
	{"grants never expire", rendering, "grants", "r.Unexpired(g)", always},
	{"grants give nothing", deciding, "Sources", "t.InstanceLevel", "false"},
	{"caps are ignored", "internal/model", "Passes", "", "true"},
	{"soft-deleted parents pass rights", rendering, "Parents", "e.Parent.Live(parent)", always},
	{"soft-deleted parents pass rights in sets", rendering, "holders", "sqltext.And(t.Live(row), r.Test(d.Gate, row))", "r.Test(d.Gate, row)"},
	{"soft-deleted ancestors pass rights", rendering, "Walk", "t.Live(next)", always},
	{"soft-deleted join rows pass rights", rendering, "Linked", "l.Via.Live(j)", always},
	{"soft-deleted join rows pass rights in sets", rendering, "passed", "n.Via.Live(j)", always},
	{"a polymorphic link ignores its type", rendering, "tagged", "", always},
	{"a SQL check cannot narrow", deciding, "Narrowed", "", yes},
	{"a Go check is not run", deciding, "runsGoCheck", "", "false"},

	{"a route admits any row", "gormplugin", "requirePermission", "", "nil"},
	{"a route admits any principal", "gormplugin", "requirePrincipal", "", "nil"},
	{"anyone manages grants", "acl", "mustOwn", "", "nil"},
	{"the last owner may go", "acl", "owned", "", "false"},
	{"anyone administers", "acl", "mustAdminister", "", "nil"},
}
