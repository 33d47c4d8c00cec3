// Package language holds the guard to docs/language.md, case by case: Has, Holds, Deny and Tenant on an application's own tables.
package language
