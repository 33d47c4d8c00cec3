// Package language holds the guard to docs/model.md, case by case: Has, Holds, Deny and Tenant on an application's own tables.
package language
