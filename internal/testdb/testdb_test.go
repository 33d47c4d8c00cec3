package testdb

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"gorm.io/gorm"
)

func TestMain(m *testing.M) { os.Exit(LongMain(m)) }

type note struct{ ID int }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func notes(t *testing.T, db *gorm.DB) (n int64) {
	t.Helper()
	must(t, db.Model(&note{}).Count(&n).Error)
	return n
}

func withOneNote(t *testing.T, d Database) {
	t.Helper()
	db := d.Open(t, nil)
	must(t, db.AutoMigrate(&note{}))
	must(t, db.Create(&note{ID: 1}).Error)
}

func TestHandlesShareDataAndDatabasesDoNot(t *testing.T) {
	Each(t, func(t *testing.T, d Database) {
		withOneNote(t, d)
		if n := notes(t, d.Open(t, &gorm.Config{PrepareStmt: true})); n != 1 {
			t.Errorf("a second handle sees %d rows, want 1", n)
		}
		fresh := map[string]func(testing.TB) Database{"sqlite": SQLite, "postgres": Postgres}[d.Name]
		if fresh(t).Open(t, nil).Migrator().HasTable(&note{}) {
			t.Error("a fresh database has another's table")
		}
	})
}

func TestSearchPathIsSetInEveryFormOfDSN(t *testing.T) {
	for _, dsn := range []string{
		"host=127.0.0.1 user=u",
		"host=127.0.0.1 search_path=public",
		"postgres://u@127.0.0.1/db",
		"postgresql://u@127.0.0.1/db?search_path=public&sslmode=disable",
	} {
		cfg, err := pgconn.ParseConfig(withSearchPath(dsn, "mine"))
		must(t, err)
		if got := cfg.RuntimeParams["search_path"]; got != "mine" {
			t.Errorf("%s: search_path is %q", dsn, got)
		}
	}
}

func ownCluster(t *testing.T, settings map[string]string) *Cluster {
	t.Helper()
	c, err := StartCluster(settings)
	if errors.Is(err, ErrNotInstalled) {
		Skip(t, err.Error())
	}
	must(t, err)
	t.Cleanup(func() { must(t, c.Remove()) })
	return c
}

func TestClusterKeepsDataAndSettingsAcrossRestartsAndOnAReplica(t *testing.T) {
	c := ownCluster(t, map[string]string{"work_mem": "7MB"})
	withOneNote(t, Database{"postgres", c.DSN()})
	must(t, c.Restart())
	must(t, c.Crash())
	must(t, c.Start())
	replica, err := c.StartReplica(nil)
	must(t, err)
	t.Cleanup(func() { must(t, replica.Remove()) })

	for _, server := range []*Cluster{c, replica} {
		db := Database{"postgres", server.DSN()}.Open(t, nil)
		var workMem string
		must(t, db.Raw("SHOW work_mem").Scan(&workMem).Error)
		if n := notes(t, db); n != 1 || workMem != "7MB" {
			t.Errorf("%d rows and work_mem %s, want 1 and 7MB", n, workMem)
		}
	}
}

func TestTheEnvironmentChoosesTheServersPrograms(t *testing.T) {
	installed, err := findBinaries()
	if err != nil {
		Skip(t, err.Error())
	}
	chosen := filepath.Join(t.TempDir(), "bin")
	t.Setenv(binariesVariable, chosen)
	if _, err := StartCluster(nil); err == nil || errors.Is(err, ErrNotInstalled) {
		t.Errorf("a directory without a server gives %v, want an error that skips no test", err)
	}
	must(t, os.Symlink(installed, chosen))
	if found, err := findBinaries(); found != chosen || err != nil {
		t.Errorf("found %q, %v, want %q", found, err, chosen)
	}
}

func TestClusterIsRemovedWhenItsProcessIsKilled(t *testing.T) {
	if os.Getenv("TESTDB_CHILD") != "" {
		c := ownCluster(t, nil)
		fmt.Printf("127.0.0.1:%d %s\n", c.Port(), c.Dir())
		time.Sleep(time.Minute)
		return
	}
	if runtime.GOOS == "windows" {
		t.Skip("only Unix has the watcher")
	}
	if _, err := findBinaries(); err != nil {
		Skip(t, err.Error())
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "TESTDB_CHILD=1")
	out, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	line, _ := bufio.NewReader(out).ReadString('\n')
	addr, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
	_, err = os.Stat(dir)
	must(t, errors.Join(err, child.Process.Kill()))
	_ = child.Wait()

	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		if _, err := os.Stat(dir); errors.Is(err, os.ErrNotExist) {
			break
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s is still there", dir)
		}
	}
	if conn, err := net.Dial("tcp", addr); err == nil {
		conn.Close()
		t.Error("the server still listens")
	}
}
