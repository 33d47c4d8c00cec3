package readme_test

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	fenced      = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`(?m)\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.*\S)`)
	punctuation = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
)

// prose returns a page without its blocks of code.
func prose(root fs.FS, page string) (string, error) {
	data, err := fs.ReadFile(root, page)
	return fenced.ReplaceAllString(string(data), ""), err
}

// anchors returns the names that GitHub gives to the headings in text.
func anchors(text string) (names []string) {
	seen := map[string]int{}
	for _, m := range heading.FindAllStringSubmatch(text, -1) {
		name := strings.ReplaceAll(strings.ToLower(punctuation.ReplaceAllString(m[1], "")), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprintf("%s-%d", name, seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

// leadsSomewhere reports whether a link on page names a file that exists, and a heading in it. Other sites are not visited.
func leadsSomewhere(root fs.FS, page, target string) bool {
	u, err := url.Parse(target)
	if err != nil || u.IsAbs() {
		return err == nil
	}
	if u.Path != "" {
		page = path.Join(path.Dir(page), u.Path)
	}
	if u.Fragment == "" {
		_, err := fs.Stat(root, page)
		return err == nil
	}
	text, err := prose(root, page)
	return err == nil && slices.Contains(anchors(text), u.Fragment)
}

func brokenLinks(t *testing.T, root fs.FS, page string) (broken []string) {
	t.Helper()
	text, err := prose(root, page)
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(text, ""), -1) {
		if target := m[1] + m[2]; !leadsSomewhere(root, page, target) {
			broken = append(broken, target)
		}
	}
	return broken
}

func TestEveryRelativeLinkAndAnchorResolves(t *testing.T) {
	root := os.DirFS("../..")
	pages, err := fs.Glob(root, "docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("pages = %v, %v", pages, err)
	}
	readme := read(t, "../../README.md")
	for _, page := range pages {
		if !strings.Contains(readme, "]("+page+")") {
			t.Errorf("the README does not link to %s", page)
		}
	}
	for _, page := range append(pages, "README.md") {
		for _, target := range brokenLinks(t, root, page) {
			t.Errorf("%s: the link to %s is broken", page, target)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	root := fstest.MapFS{
		"README.md": {Data: []byte("# Top\r\n## net/http, `New`\n## Top\n```sh\n# comment\n```\n")},
		"docs/a.md": {Data: []byte("# Own\n[a](#own) [b](../README.md#nethttp-new) [c](../README.md#top-1) [d](https://example.com/#x)\n" +
			"`G[T](db)` [e](#top) [f](../README.md#comment) ![g](gone.png)\n\n[h]: README.md\n")},
	}
	want := []string{"#top", "../README.md#comment", "gone.png", "README.md"}
	if got := brokenLinks(t, root, "docs/a.md"); !slices.Equal(got, want) {
		t.Errorf("broken links = %q, want %q", got, want)
	}
}
