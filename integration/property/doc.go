// Package property tests the whole product against a reference model.
//
// The files named reference_* are the model: docs/model.md written as loops over
// maps, with no SQL and none of the product's code but its vocabulary. The files
// named draw_* make random policies, data and calls. Each call is made on the
// model and on a real database, and the two must agree. docs/testing.md says how
// to run the long versions, the mutants and the fuzzer.
package property
