//go:build !unix

package testdb

import "syscall"

const terminal = "CONOUT$"

// handOver has nothing to do: pg_ctl drops an administrator's privileges itself.
func handOver(string) (*syscall.SysProcAttr, error) { return nil, nil }

// watch has no equivalent here, so only Remove ends the cluster.
func (c *Cluster) watch() (unwatch func(), err error) { return nil, nil }
