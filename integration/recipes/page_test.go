package recipes

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// Each section of the page links to one file here. Its Go blocks must be whole declarations of that file.
func TestThePageShowsTheTestedCode(t *testing.T) {
	link := regexp.MustCompile(`\(\.\./integration/recipes/(\w+_test\.go)\)`)
	block := regexp.MustCompile("(?s)```go\n(.*?)```")
	sections := strings.Split(read(t, "../../docs/recipes.md"), "\n## ")
	if len(sections) < 2 || block.MatchString(sections[0]) {
		t.Fatal("the page should have all its code in sections")
	}
	for _, section := range sections[1:] {
		title, _, _ := strings.Cut(section, "\n")
		file, blocks := link.FindStringSubmatch(section), block.FindAllStringSubmatch(section, -1)
		if file == nil || blocks == nil {
			t.Errorf("%s: a recipe needs a Go block, and a link to its test", title)
			continue
		}
		source := read(t, file[1])
		for _, code := range blocks {
			if !strings.Contains(source, "\n\n"+code[1]+"\n") {
				t.Errorf("%s: %s does not have this code:\n%s", title, file[1], code[1])
			}
		}
	}
}
