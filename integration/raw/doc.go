// Package raw tests hand-written INSERT, UPDATE and DELETE statements.
package raw
