package resilience_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
)

// startPgBouncer shares three server connections among all clients, a transaction at a time.
func startPgBouncer(t *testing.T) testdb.Database {
	t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			testdb.Skip(t, "PgBouncer is not installed")
		}
	}
	cluster := ownCluster(t)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := free.Addr().(*net.TCPAddr)
	_ = free.Close()
	config := filepath.Join(cluster.Dir(), "pgbouncer.ini")
	err = os.WriteFile(config, fmt.Appendf(nil, `[databases]
postgres = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
max_client_conn = 200
server_round_robin = 1
`, cluster.Port(), address.Port), 0o644)
	cmd := cluster.Command(program, config)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // it reports the signal
	})
	eventually(t, "PgBouncer listens", func() bool {
		c, err := net.Dial("tcp", address.String())
		return err == nil && c.Close() == nil
	})
	return testdb.Database{Name: "postgres", DSN: fmt.Sprintf("postgres://postgres@%s/postgres?sslmode=disable", address)}
}

func TestPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	pooler := startPgBouncer(t)
	for _, mode := range []string{"simple_protocol", "exec", "cache_describe"} {
		t.Run(mode, func(t *testing.T) {
			d := with(pooler, "default_query_exec_mode="+mode)
			err := d.Open(t, nil).Exec("SELECT ?::timestamptz", gorm.DeletedAt{}).Error
			if err != nil && strings.Contains(err.Error(), "unregistered type") {
				t.Skip("in this mode, pgx before v5.6 cannot send an empty DeletedAt, even without a guard")
			}
			byHand(start(t, d), "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
			w := fixture.New(t, d, fixture.Options{})
			other := spawn(t, d)
			other.tell("migrate")
			w.Must(w.Guard.Migrate(t.Context()))
			other.expect(fine)
			changesHold(w, other.sees)
			byHand(w, "TRUNCATE projects CASCADE")
			together(w, func(i int) error { return workday(t.Context(), w, user(i)) })
			everyoneKeptTheirOwn(w)
			w.Sees(w.System.Table("pg_locks").Where("locktype = 'advisory'"), "pid")
		})
	}
}
