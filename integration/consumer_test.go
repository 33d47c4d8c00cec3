package integration_test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

const consumerLibrary = "github.com/rowguard/rowguard"

// consumerLab is a place outside the checkout where the go command can run with no network.
type consumerLab struct {
	*testing.T
	root string // the checkout
	dir  string
}

func (l consumerLab) run(dir string, env []string, name string, args ...string) string {
	l.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		l.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func (l consumerLab) read(path ...string) []byte {
	l.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		l.Fatal(err)
	}
	return data
}

func (l consumerLab) write(path string, data []byte) {
	l.Helper()
	path = filepath.Join(l.dir, path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		l.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		l.Fatal(err)
	}
}

// files are those that a commit of the work tree would put in the module.
func (l consumerLab) files() (names []string) {
	for name := range strings.SplitSeq(l.run(l.root, nil, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"), "\x00") {
		if info, err := os.Lstat(filepath.Join(l.root, name)); err == nil && info.Mode().IsRegular() && !l.inOtherModule(name) {
			names = append(names, name)
		}
	}
	return names
}

func (l consumerLab) inOtherModule(name string) bool {
	for dir := filepath.Dir(name); dir != "."; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(l.root, dir, "go.mod")); err == nil {
			return true
		}
	}
	return false
}

func consumerURL(path string) string {
	return "file:///" + strings.TrimPrefix(filepath.ToSlash(path), "/")
}

// fromGit publishes the library as a tagged repository.
func (l consumerLab) fromGit() (env []string) {
	for _, name := range l.files() {
		l.write(filepath.Join("repo", name), l.read(l.root, name))
	}
	repo := filepath.Join(l.dir, "repo")
	l.write("gitconfig", []byte("[user]\nname = Test\nemail = test@localhost\n"+
		"[url \""+consumerURL(repo)+"\"]\ninsteadOf = https://"+consumerLibrary+"\n"))
	env = []string{"GIT_CONFIG_GLOBAL=" + filepath.Join(l.dir, "gitconfig"), "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file"}
	for _, args := range []string{"init -q", "add .", "commit -qm release", "tag v0.1.0"} {
		l.run(repo, env, "git", strings.Fields(args)...)
	}
	return append(env, offline("direct")...)
}

// asProxy publishes the library in a directory laid out as a module proxy.
func (l consumerLab) asProxy() (url string) {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, name := range l.files() {
		file, err := w.Create(consumerLibrary + "@v0.1.0/" + name)
		if err == nil {
			_, err = file.Write(l.read(l.root, name))
		}
		if err != nil {
			l.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		l.Fatal(err)
	}
	version := "proxy/" + consumerLibrary + "/@v/v0.1.0"
	l.write(version+".zip", archive.Bytes())
	l.write(version+".mod", l.read(l.root, "go.mod"))
	l.write(version+".info", []byte(`{"Version":"v0.1.0"}`))
	l.write("proxy/"+consumerLibrary+"/@v/list", []byte("v0.1.0\n"))
	return consumerURL(filepath.Join(l.dir, "proxy"))
}

func newConsumerLab(t *testing.T) consumerLab {
	t.Helper()
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	if exec.Command("git", "-C", root, "ls-files", "--error-unmatch", "go.mod").Run() != nil {
		testdb.Skip(t, "the source is not a git checkout, or git is not installed")
	}
	return consumerLab{T: t, root: root, dir: t.TempDir()}
}

// offline is the environment in which the go command asks only the given proxy.
func offline(proxy string) []string {
	return []string{"GOPROXY=" + proxy, "GOWORK=off", "GOSUMDB=off", "GOPRIVATE=", "GONOPROXY=", "GOFLAGS=-modcacherw -buildvcs=false"}
}

// ownCache names a module cache in the lab, so that the real one never holds a made-up release.
func (l consumerLab) ownCache() string { return "GOMODCACHE=" + filepath.Join(l.dir, "cache") }

// download has the go command fetch, check and unpack the library.
func (l consumerLab) download(env []string) (checksum string) {
	l.Helper()
	out := l.run(l.dir, append(env, l.ownCache()), "go", "mod", "download", "-json", consumerLibrary+"@v0.1.0")
	var module struct{ Sum string }
	if err := json.Unmarshal([]byte(out), &module); err != nil {
		l.Fatal(err)
	}
	return module.Sum
}

func TestANewModuleCanUseThePublishedLibrary(t *testing.T) {
	l, other := newConsumerLab(t), newConsumerLab(t)
	fromGit := l.download(l.fromGit())
	if zipped := other.download(offline(other.asProxy())); zipped != fromGit {
		t.Errorf("the module's checksum is %s from Git, and %s from a proxy", fromGit, zipped)
	}

	// The application builds on that copy, and on the real cache for the other modules.
	_, requirements, _ := bytes.Cut(l.read(l.root, "go.mod"), []byte("\n"))
	l.write("app/go.mod", append([]byte("module example.test/app\n"), requirements...))
	l.write("app/go.sum", l.read(l.root, "go.sum"))
	l.write("app/main.go", l.read("testdata", "consumer", "main.go"))
	app, env := filepath.Join(l.dir, "app"), offline("off")
	l.run(app, env, "go", "mod", "edit", "-require", consumerLibrary+"@v0.1.0", "-replace", consumerLibrary+"=../cache/"+consumerLibrary+"@v0.1.0")
	want := "alice 200 [\"private\",\"shared\"]\nbob 200 [\"shared\"]\n 401 {\"message\":\"Unauthorized\"}"
	if got := l.run(app, env, "go", "run", "-mod=mod", "."); got != want {
		t.Errorf("the application printed\n%s\nwant\n%s", got, want)
	}
}
