package adapter

// This file lists what rowguard takes for granted about GORM, beyond its documentation.
// TestWhatIsAssumedOfGORM tries each point on a handle without a guard, so after an
// upgrade of GORM a failure there says what has changed.
//
//  1. Each processor has the callbacks named below, and runs them in that order.
//  2. Only the main callback sends the statement. It sends exactly Statement.SQL, through Statement.ConnPool.
//  3. Associations are written inside the association callbacks, by calls on the related model or the
//     join table that get the statement's context. The error of such a call fails the statement.
//  4. Settings are copied to those calls, so a setting does not show that it belongs to a statement.
//  5. Save of a struct with a key is an update that selects "*". If that changes no row, an
//     upsert of the same value follows, with UpdateAll and without hooks.
//  6. Append and Replace are an update from a pointer, which selects the association first.
//     Replace then removes the old rows in another call, outside that one's transaction.
//  7. A subquery is built by a dry run of the query callbacks, whose arguments
//     start with those of the enclosing statement. Its error is dropped.
//  8. A soft delete is an UPDATE that the delete callbacks send.
//  9. An upsert with no column to set is sent as DO NOTHING, and its clause still says UpdateAll.
// 10. The call stack shows which of 5, 6 and 7 a statement is part of. origin.go checks this one at start-up too.

// The names under which GORM registers the callbacks that are not in a [writeSteps].
const (
	queryStep   = "gorm:query"
	preloadStep = "gorm:preload"
	rowStep     = "gorm:row"
	rawStep     = "gorm:raw"
	// These two are missing with SkipDefaultTransaction.
	beginStep  = "gorm:begin_transaction"
	commitStep = "gorm:commit_or_rollback_transaction"

	saveReferencedStep   = "gorm:save_before_associations"
	saveDependentsStep   = "gorm:save_after_associations"
	deleteDependentsStep = "gorm:delete_before_associations"
)

// writeSteps names GORM's callbacks for one kind of write.
type writeSteps struct {
	first         string // the first after the transaction begins
	before, after string // the hooks
	main, next    string // the statement, and the one that follows it
}

var (
	createSteps = writeSteps{first: "gorm:before_create", before: "gorm:before_create", main: "gorm:create", next: saveDependentsStep, after: "gorm:after_create"}
	updateSteps = writeSteps{first: "gorm:setup_reflect_value", before: "gorm:before_update", main: "gorm:update", next: saveDependentsStep, after: "gorm:after_update"}
	deleteSteps = writeSteps{first: "gorm:before_delete", before: "gorm:before_delete", main: "gorm:delete", next: "gorm:after_delete", after: "gorm:after_delete"}
)
