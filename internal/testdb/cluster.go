package testdb

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// ErrNotInstalled means that PostgreSQL's server programs were not found.
var ErrNotInstalled = errors.New("PostgreSQL is not installed")

// Cluster is a throwaway PostgreSQL server on loopback. On Unix it is removed
// when the process that started it ends, however that happens.
type Cluster struct {
	bin      string
	dir      string
	port     int
	settings map[string]string
	account  *syscall.SysProcAttr // nil for the current user
	unwatch  func()
}

// StartCluster starts an empty cluster. settings are lines of postgresql.conf,
// and override the defaults, which trade durability for speed.
func StartCluster(settings map[string]string) (*Cluster, error) {
	return startCluster(settings, func(c *Cluster) error {
		return c.run("initdb", "--pgdata", c.DataDir(), "--username", "postgres", "--auth", "trust",
			"--encoding", "UTF8", "--locale", "C", "--no-sync")
	})
}

// StartReplica starts a streaming standby of c.
func (c *Cluster) StartReplica(settings map[string]string) (*Cluster, error) {
	all := maps.Clone(c.settings)
	maps.Copy(all, settings)
	return startCluster(all, func(replica *Cluster) error {
		return replica.run("pg_basebackup", "--dbname", c.DSN(), "--pgdata", replica.DataDir(),
			"--write-recovery-conf", "--checkpoint", "fast", "--no-sync")
	})
}

func startCluster(settings map[string]string, fill func(*Cluster) error) (_ *Cluster, err error) {
	c := &Cluster{settings: map[string]string{
		"listen_addresses":          "127.0.0.1",
		"unix_socket_directories":   "",
		"max_connections":           "200",
		"max_locks_per_transaction": "256",
		"fsync":                     "off",
		"full_page_writes":          "off",
		"timezone":                  "UTC",
	}}
	maps.Copy(c.settings, settings)
	if c.bin, err = findBinaries(); err != nil {
		return nil, err
	}
	if c.dir, err = os.MkdirTemp("", "rowguard-pg-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Remove())
		}
	}()
	if c.account, err = handOver(c.dir); err != nil {
		return nil, err
	}
	if c.unwatch, err = c.watch(); err != nil {
		return nil, err
	}
	if err = fill(c); err != nil {
		return nil, err
	}
	// Another process can take a free port before the server does.
	for range 3 {
		if c.port, err = freePort(); err != nil {
			return nil, err
		}
		if err = c.configure(); err != nil {
			return nil, err
		}
		if err = c.Start(); err == nil {
			return c, nil
		}
	}
	return nil, err
}

// DSN is the URL of the database "postgres", for the superuser.
func (c *Cluster) DSN() string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%d/postgres?sslmode=disable", c.port)
}

// Port is the server's TCP port. It survives a restart.
func (c *Cluster) Port() int { return c.port }

// Dir is a directory that the cluster's user may write to. It is removed with the cluster.
func (c *Cluster) Dir() string { return c.dir }

// DataDir is the cluster's data directory.
func (c *Cluster) DataDir() string { return filepath.Join(c.dir, "data") }

// Command prepares a program to run in Dir as the cluster's user. name is one
// of PostgreSQL's programs, or else anything that [exec.Command] finds.
func (c *Cluster) Command(name string, args ...string) *exec.Cmd {
	if path, err := exec.LookPath(filepath.Join(c.bin, name)); err == nil {
		name = path
	}
	cmd := exec.Command(name, args...)
	cmd.Dir = c.dir
	// On macOS the server refuses to start without a valid locale.
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	if c.account != nil {
		account := *c.account
		cmd.SysProcAttr = &account
	}
	return cmd
}

// Start starts a stopped cluster, and waits until it accepts connections.
func (c *Cluster) Start() error {
	logFile := filepath.Join(c.dir, "server.log")
	if err := c.run("pg_ctl", "start", "--wait", "--pgdata", c.DataDir(), "--log", logFile); err != nil {
		log, _ := os.ReadFile(logFile)
		return fmt.Errorf("%w\n%s", err, log)
	}
	return nil
}

// Stop ends all sessions and shuts the server down cleanly. The data stays.
func (c *Cluster) Stop() error { return c.shutDown("fast") }

// Crash stops the server without a checkpoint, so that Start has to recover.
func (c *Cluster) Crash() error { return c.shutDown("immediate") }

// Restart is Stop and then Start.
func (c *Cluster) Restart() error {
	if err := c.Stop(); err != nil {
		return err
	}
	return c.Start()
}

// Remove stops the server and deletes its files. It is safe to repeat.
func (c *Cluster) Remove() error {
	err := c.Crash()
	if c.unwatch != nil {
		c.unwatch()
		c.unwatch = nil
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}

func (c *Cluster) shutDown(mode string) error {
	if _, err := os.Stat(filepath.Join(c.DataDir(), "postmaster.pid")); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return c.run("pg_ctl", "stop", "--wait", "--pgdata", c.DataDir(), "--mode", mode)
}

func (c *Cluster) run(name string, args ...string) error {
	cmd := c.Command(name, args...)
	// On Windows the server inherits pg_ctl's output and keeps it open.
	cmd.WaitDelay = time.Second
	if out, err := cmd.CombinedOutput(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("%s: %w\n%s", name, err, out)
	}
	return nil
}

// configure appends to postgresql.conf, where the last value of a setting counts.
func (c *Cluster) configure() error {
	path := filepath.Join(c.DataDir(), "postgresql.conf")
	conf, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for name, value := range c.settings {
		conf = fmt.Appendf(conf, "%s = '%s'\n", name, strings.ReplaceAll(value, "'", "''"))
	}
	return os.WriteFile(path, fmt.Appendf(conf, "port = %d\n", c.port), 0o600)
}

// binariesVariable names the directory of the server's programs, to choose among installations.
const binariesVariable = "ROWGUARD_TEST_POSTGRES_BIN"

// findBinaries takes the directory that the environment names. Without one it
// looks on PATH, and then for the newest of Debian's installations.
func findBinaries() (string, error) {
	if dir := os.Getenv(binariesVariable); dir != "" {
		// This is not ErrNotInstalled: a mistyped choice must fail the tests, not skip them.
		if _, err := exec.LookPath(filepath.Join(dir, "postgres")); err != nil {
			return "", fmt.Errorf("%s: %w", binariesVariable, err)
		}
		return filepath.Abs(dir)
	}
	if path, err := exec.LookPath("pg_ctl"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			// A client-only installation can have pg_ctl and no server.
			if _, err = exec.LookPath(filepath.Join(filepath.Dir(path), "postgres")); err == nil {
				return filepath.Dir(path), nil
			}
		}
	}
	servers, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres")
	if len(servers) == 0 {
		return "", ErrNotInstalled
	}
	major := func(server string) int {
		n, _ := strconv.Atoi(filepath.Base(filepath.Dir(filepath.Dir(server))))
		return n
	}
	return filepath.Dir(slices.MaxFunc(servers, func(a, b string) int { return major(a) - major(b) })), nil
}

func freePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return l.Addr().(*net.TCPAddr).Port, l.Close()
}
