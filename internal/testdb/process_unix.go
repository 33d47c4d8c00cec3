//go:build unix

package testdb

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

const terminal = "/dev/tty"

// handOver gives dir to an unprivileged user if this process is root, as which
// PostgreSQL refuses to run, and returns the attributes that run a program as that user.
func handOver(dir string) (*syscall.SysProcAttr, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		if account, err = user.Lookup("nobody"); err != nil {
			return nil, fmt.Errorf("find an unprivileged user to run PostgreSQL: %w", err)
		}
	}
	uid, err := strconv.Atoi(account.Uid)
	if err != nil {
		return nil, err
	}
	gid, err := strconv.Atoi(account.Gid)
	if err != nil {
		return nil, err
	}
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, os.Chown(dir, uid, gid)
}

// watch starts a shell that removes the cluster when its input closes, which the
// kernel does even if this process panics, times out or is killed.
func (c *Cluster) watch() (unwatch func(), err error) {
	const script = `read -r line; "$1" stop --wait --mode immediate --pgdata "$2"; cd /; rm -rf "$3"`
	cmd := c.Command("/bin/sh", "-c", script, "sh", filepath.Join(c.bin, "pg_ctl"), c.DataDir(), c.dir)
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true // out of reach of Ctrl-C
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("run a program in %s as the cluster's user: %w", c.dir, err)
	}
	return func() {
		_ = input.Close()
		_ = cmd.Wait() // Remove reports what is left
	}, nil
}
