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
	{"a denial is not undone", adapter, "close", "keep", "true"},

	{"a direct write has no guard", writing, "direct", "sqltext.And(m.narrowed, permitted)", "m.narrowed"},
	{"a direct write reports no denial", writing, "denyUnpermitted", "permitted.IsTrue()", "true"},
	{"a direct write is denied for hidden rows", writing, "denyUnpermitted", "w.permitted(m, policy.Read)", always},
	{"a delete needs only read", writing, "delete", "policy.Delete", "policy.Read"},
	{"an update of nothing watched has no guard", writing, "update", "sqltext.And(unchanged, m.narrowed, within, w.permitted(m, policy.Update))", "unchanged"},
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
	{"removing a join row needs no update", deciding, "byEnds", "d.controlsLink(t, nil)", yes},
	{"join rows are always visible", deciding, "byEnds", "d.endsReadable(t, nil)", yes},

	{"a check may see the write that it judges", checking, "refuseOwnWrite", "", "nil"},
	{"a Go check's queries are not watched", checking, "Watched", "", "false"},
	{"a repeated write is judged as it now is", writing, "redo", "w.hindsight(true)", "w.hindsight(false)"},
	{"hidden children are left behind", adapter, "clearDependents", "", "nil"},

	{"rules apply to everyone", deciding, "Addresses", "slices.ContainsFunc(r.Principals, a.Is)", "true"},
	{"a rule's conditions are ORed", deciding, "MeetsAll", "tree.All", "tree.Any"},
	{"a rule's bare create is held on rows", "internal/model", "Gives", "q != policy.Create", "true"},
	{"grants never expire", rendering, "grants", "r.Unexpired(g)", always},
	{"grants give nothing", deciding, "sources", "t.InstanceLevel", "false"},
	{"caps are ignored", "internal/model", "Passes", "", "true"},
	{"soft-deleted parents pass rights", rendering, "Parents", "e.Parent.Live(parent)", always},
	{"soft-deleted parents pass rights in sets", rendering, "holders", "sqltext.And(t.Live(row), r.Test(d.Gate, row))", "r.Test(d.Gate, row)"},
	{"soft-deleted ancestors pass rights", rendering, "Walk", "t.Live(next)", always},
	{"soft-deleted join rows pass rights", rendering, "Linked", "l.Via.Live(j)", always},
	{"soft-deleted join rows pass rights in sets", rendering, "passed", "n.Via.Live(j)", always},
	{"a polymorphic link ignores its type", rendering, "tagged", "", always},
	{"a SQL check cannot narrow", deciding, "Narrowed", "", yes},
	{"a Go check is not run", deciding, "runsGoCheck", "", "false"},

	{"Has asks nothing of the related row", deciding, "Meets", "tree.Parent{Edge: tree.Edge{Link: c.Link}, Where: d.MeetsAll(c.Parts)}", "tree.Parent{Edge: tree.Edge{Link: c.Link}, Where: tree.True}"},
	{"a list drops what stands beside a Has", rendering, "union", "r.Test(rest, row)", "sqltext.Or(sqltext.True(), r.Test(rest, row))"},
	{"Holds always does", deciding, "consult", "", yes},
	{"a lacking value helps", deciding, "Opposite", "", "d"},
	{"Now stands still", deciding, "operands", "d.now", "time.Time{}"},
	{"Has sees inserted rows", writing, "noteChanges", "&tree.Changes{Table: w.t, Inserted: inserted}", "&tree.Changes{Table: w.t}"},
	{"Has sees updated rows", writing, "noteChanges", "rows.changed(r, w.changes.Columns...)", "false"},
	{"a new row adopts through Has", deciding, "Adopts", "", no},
	{"either end may write a join table that Has reads", "internal/model", "Readers", "", "nil, false"},

	{"a Deny takes nothing", deciding, "Undenied", "", yes},
	{"a Deny of Read takes only Read", "internal/model", "Takes", "q == policy.Read", "false"},
	{"Except frees nobody", deciding, "Addresses", "slices.ContainsFunc(r.Exempt, a.Is)", "false"},
	{"Unless frees no row", deciding, "applies", "r.Unless == nil", "true"},
	{"a Go check overrules a Deny", deciding, "decision", "d.goCheck(t, p, variant, sources, undenied)", "d.goCheck(t, p, variant, sources, tree.True)"},
	{"a rule for all rows overrules a Deny", deciding, "Unconditional", "r.Takes(p)", "false"},
	{"a Deny does not bar an insert", deciding, "Admits", "d.Spared(t, (*model.Rule).Bars)", yes},
	{"children go under a row where Create is denied", deciding, "Closed", "", no},
	{"a restore is no insert", deciding, "MayRestore", "", yes},
	{"a move gives back what a Deny withholds", deciding, "withheldAbove", "", "false"},
	{"a Deny of Update judges the new values", deciding, "StillUpdates", "r.Takes(policy.Update) && !r.Takes(policy.Read)", "false"},
	{"a row may be pushed behind a wall", "internal/model", "Walls", "", "false"},
	{"an administrator is free of a Deny", "acl", "mustBeUndenied", "", "nil"},
	{"an insert gets no tenant", adapter, "fillTenants", "", "nil"},

	{"an update by key has no limits", writing, "withinLimits", "", always},
	{"a reviewed update has no limits", writing, "checkLimits", `reason != ""`, "false"},
	{"After is not asked", writing, "checkLimits", "w.For(rule).MeetsAll(rule.After)", yes},
	{"a rule with Columns passes Update", "internal/model", "Gives", "r.Columns != nil", "false"},
	{"an insert may set any column", writing, "checkInsertedColumns", "", "nil"},
	{"no field is hidden in a read", rewriting, "outputs", "d.Masked(outputs[i], visible)", "d.Masked(outputs[i], sqltext.Or(visible, sqltext.True()))"},
	{"no field is hidden in a write's condition", rewriting, "maskColumn", "", "nil"},
	{"saving wipes a hidden field", writing, "keepHidden", "", "nil"},
	{"an equal value is no change of a hidden field", writing, "overwritten", "", "sqltext.False()"},

	{"a denied raw write is not undone", adapter, "run", "err == nil", "true"},
	{"a raw insert gets no tenant", rewriting, "giveTenant", "", "nil"},
	{"a CTE stands in for a table that a filter reads", rewriting, "Complete", "!s.Parsed.Write.With.Empty()", "false"},
	{"an insert's query may set any column", writing, "queried", "", "nil"},
	{"an upsert from a query meets any row", writing, "upsertByTrial", "w.mayMeet(rows)", "nil"},

	{"a route admits any row", "gormplugin", "requirePermission", "", "nil"},
	{"a route admits any principal", "gormplugin", "requirePrincipal", "", "nil"},
	{"anyone manages grants", "acl", "mustOwn", "", "nil"},
	{"the last owner may go", "acl", "owned", "", "false"},
	{"anyone administers", "acl", "mustAdminister", "", "nil"},
}
