package resilience_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/rowguard/rowguard/gormplugin"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
)

// With these in its environment, the test binary is an application and runs no tests.
const (
	childDSN     = "ROWGUARD_TEST_CHILD_DSN"
	childDialect = "ROWGUARD_TEST_CHILD_DIALECT"
)

// serve answers each line of input with a line of output.
func serve(d testdb.Database) int {
	w := &fixture.World{Guard: gormplugin.NewWithConfig(gormplugin.Config{Logger: slog.New(slog.DiscardHandler)}, fixture.Policy()...)}
	var err error
	if w.DB, err = gorm.Open(d.Dialector(), &gorm.Config{Logger: logger.Discard}); err == nil {
		err = w.DB.Use(w.Guard)
	}
	if fmt.Println(err); err != nil {
		return 1
	}
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		switch command, arg, _ := strings.Cut(input.Text(), " "); command {
		case "migrate":
			fmt.Println(w.Guard.Migrate(context.Background()))
		case "list":
			var titles []string
			err := w.As(arg).Model(&document{}).Order("title").Pluck("title", &titles).Error
			fmt.Println(titles, err)
		case "work":
			for i := range 4 {
				go func() {
					for {
						fmt.Println(workday(context.Background(), w, user(i)))
					}
				}()
			}
		case "stall":
			n, _ := strconv.Atoi(arg)
			stalling := &staller{Interface: logger.Discard, left: n, input: input}
			fmt.Println(w.As("alice").Session(&gorm.Session{Logger: stalling}).
				Create(&project{Name: "alice", Documents: []document{{Title: "alice"}}}).Error)
		}
	}
	return 0
}

// child is a second process of the application.
type child struct {
	t      *testing.T
	cmd    *exec.Cmd
	input  io.Writer
	output *bufio.Scanner
}

const fine = "<nil>"

func spawn(t *testing.T, d testdb.Database) *child {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	c := &child{t: t, cmd: exec.Command(self)}
	c.cmd.Env, c.cmd.Stderr = append(os.Environ(), childDSN+"="+d.DSN, childDialect+"="+d.Name), os.Stderr
	if c.input, err = c.cmd.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	output, err := c.cmd.StdoutPipe()
	if err == nil {
		err = c.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.kill)
	c.output = bufio.NewScanner(output)
	c.expect(fine)
	return c
}

func (c *child) tell(command string) {
	c.t.Helper()
	if _, err := fmt.Fprintln(c.input, command); err != nil {
		c.t.Fatal(err)
	}
}

func (c *child) answer() string {
	c.t.Helper()
	if !c.output.Scan() {
		c.t.Fatalf("the other process ended: %v", c.output.Err())
	}
	return c.output.Text()
}

func (c *child) expect(want string) {
	c.t.Helper()
	if got := c.answer(); got != want {
		c.t.Fatalf("the other process says %q, want %q", got, want)
	}
}

// sees fails the test unless a new request by the user finds exactly these documents.
func (c *child) sees(user string, titles ...string) {
	c.t.Helper()
	c.tell("list " + user)
	c.expect(fmt.Sprint(titles, " ", fine))
}

func (c *child) kill() {
	_ = c.cmd.Process.Kill()
	_ = c.cmd.Wait() // it reports the signal
}

// staller is a logger that stops the process after a number of statements, until its input ends.
type staller struct {
	logger.Interface
	left  int
	input *bufio.Scanner
}

func (s *staller) Trace(context.Context, time.Time, func() (string, int64), error) {
	if s.left--; s.left == 0 {
		fmt.Println("stalled")
		s.input.Scan()
	}
}
