package plan

// These are the times of the steps of a filter, in microseconds. Only their proportions matter.
// BenchmarkSteps measures all but the last two on PostgreSQL, and docs/planner.md has its results.
const (
	costScan    = 0.1   // passing one row in a scan
	costProbe   = 0.035 // testing one value against a hash
	costCompare = 0.005 // testing one value against one element of an array
	costList    = 0.15  // putting one key in a list
	costPage    = 1.8   // visiting one page of a table out of order
	costSeek    = 1.2   // descending an index for one key
	costLookup  = 2     // running a subquery that does so
	costHide    = 0.4   // hiding one row's lookups from the planner
	costStart   = 15    // starting a list
	costAsk     = 300   // asking the planner about a statement
	costPlanned = 4     // doing what the planner charges one unit for
	costJIT     = 20000 // compiling a statement to machine code
)

// These are in the units of PostgreSQL's planner, as EXPLAIN shows them.
const (
	// plannedLookup is the charge for a lookup by an index, and plannedWalk that for a walk up a tree.
	plannedLookup, plannedWalk = 9, 250
	// plannedSearch allows for reading a few rows to find one that meets a condition on its own columns.
	plannedSearch = 4 * plannedLookup
	// jitAbove leaves a margin below the default of jit_above_cost, from which a statement is
	// compiled. From five times that its code is optimised too.
	jitAbove = 70000
	// lowCharge is the most for one condition, of which a statement may have dozens.
	lowCharge = jitAbove / 20
	// plannedList is about the charge for following one link from a list of parents, when there are no statistics.
	plannedList = lowCharge / 2
)

// These are assumptions and bounds, and not measurements.
const (
	// assumedDepth is the number of ancestors that a row in a tree is taken to have.
	assumedDepth = 10
	// assumedShare is the share of rows that a statement's own conditions are taken to keep, if the planner cannot tell.
	assumedShare = 0.1
	// assumedPages is the least size that the planner gives a table that was never analysed.
	assumedPages = 10
	// usualResult is the number of rows that a statement is taken to return when its conditions say nothing.
	usualResult = 200
	// manyRows repay a larger hash table.
	manyRows = 1000
	// maxListed bounds a hash, which the database holds in memory whatever its size.
	maxListed = 2e6
	// maxCompared bounds an array that the planner might test element by element.
	maxCompared = 1000
	// exactPages is how many pages a bitmap scan tells apart in the default work_mem.
	// Beyond that it tests every row of a page against the arrays.
	exactPages = 40000
)
