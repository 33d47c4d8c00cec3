// Concurrent finds the tests that start goroutines. The race detector makes a
// test several times slower, and has nothing to find in the others.
//
// Its arguments are directories of packages. It prints arguments for "go test",
// one on each line, or nothing if there is no such test.
package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func main() {
	var tests, dirs []string
	for _, dir := range os.Args[1:] {
		found, err := concurrentTests(dir)
		if err != nil {
			log.Fatal(err)
		}
		if len(found) > 0 {
			tests, dirs = append(tests, found...), append(dirs, dir)
		}
	}
	if len(tests) > 0 {
		fmt.Printf("-run=^(%s)$\n%s\n", strings.Join(tests, "|"), strings.Join(dirs, "\n"))
	}
}

// concurrentTests returns the tests in dir that lead to a go statement, or to a method
// called Go, through the declarations in dir. It goes by name alone, and so may find too many.
func concurrentTests(dir string) ([]string, error) {
	users, err := usersOfNames(dir)
	if err != nil {
		return nil, err
	}
	reached := map[string]bool{}
	var reach func(name string)
	reach = func(name string) {
		for _, user := range users[name] {
			if !reached[user] {
				reached[user] = true
				reach(user)
			}
		}
	}
	reach("go")
	reach("Go")
	return slices.DeleteFunc(slices.Sorted(maps.Keys(reached)), func(name string) bool {
		return !strings.HasPrefix(name, "Test") || name == "TestMain"
	}), nil
}

// usersOfNames maps each name, and the keyword go, to the functions and variables that mention it.
func usersOfNames(dir string) (map[string][]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	users := map[string][]string{}
	record := func(user string, declaration ast.Node) {
		for node := range ast.Preorder(declaration) {
			switch node := node.(type) {
			case *ast.GoStmt:
				users["go"] = append(users["go"], user)
			case *ast.Ident:
				users[node.Name] = append(users[node.Name], user)
			}
		}
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".go" {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(dir, entry.Name()), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		ast.Inspect(file, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.FuncDecl:
				record(node.Name.Name, node)
				return false
			case *ast.ValueSpec:
				for _, name := range node.Names {
					record(name.Name, node)
				}
				return false
			}
			return true
		})
	}
	return users, nil
}
