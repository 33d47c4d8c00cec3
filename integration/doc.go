// Package integration holds rowguard's tests across packages, on real databases.
package integration
