// Package edit changes Go source as text, so that comments and layout stay, and then formats it.
package edit

import (
	"bytes"
	"cmp"
	"errors"
	"go/ast"
	"go/format"
	"go/token"
	"go/types"
	"slices"

	"github.com/rowguard/rowguard/cmd/rowguard/internal/load"
)

// File collects the edits of one file.
type File struct {
	program *load.Program
	file    *load.File
	edits   []edit

	added   map[string]string       // the names of new imports, by path
	removed map[*types.PkgName]int  // how many uses of an import are gone
	revived map[*types.PkgName]bool // the imports that new text uses
}

// rank orders the edits at one offset.
type rank int

const (
	closing rank = iota // what belongs to the text before it
	first               // the first statement of a block
	statement
	opening // what belongs to the text after it
	replacing
)

type edit struct {
	start, end int
	rank       rank
	text       string
}

// NewFile starts to edit a file of p.
func NewFile(p *load.Program, f *load.File) *File {
	return &File{program: p, file: f, added: map[string]string{}, removed: map[*types.PkgName]int{}, revived: map[*types.PkgName]bool{}}
}

func (f *File) offset(pos token.Pos) int { return int(pos - f.file.Syntax.FileStart) }

func (f *File) add(pos token.Pos, r rank, text string) {
	f.edits = append(f.edits, edit{f.offset(pos), f.offset(pos), r, text})
}

// Insert puts text in front of what starts at pos, and after what was inserted there earlier.
func (f *File) Insert(pos token.Pos, text string) { f.add(pos, opening, text) }

// Append puts text behind what ends at pos, and in front of what was appended there earlier.
func (f *File) Append(pos token.Pos, text string) {
	f.edits = slices.Insert(f.edits, 0, edit{f.offset(pos), f.offset(pos), closing, text})
}

// Prepend puts an item at the head of the list that opens at open. If the old head starts a line,
// the item gets a line of its own.
func (f *File) Prepend(open token.Pos, head ast.Node, item string) {
	if f.program.Position(open).Line == f.program.Position(head.Pos()).Line {
		f.Insert(head.Pos(), item+", ")
	} else {
		f.Insert(f.withComment(head), item+",\n")
	}
}

// InsertStatement puts a statement before another, and before the comment above that one.
func (f *File) InsertStatement(before ast.Node, text string) {
	f.add(f.withComment(before), statement, text+"\n")
}

// InsertFirst puts a statement at the start of a block that is not empty.
func (f *File) InsertFirst(block *ast.BlockStmt, text string) {
	f.add(f.withComment(block.List[0]), first, text+"\n")
}

func (f *File) withComment(n ast.Node) token.Pos {
	at := f.program.Position(n.Pos())
	for _, group := range f.file.Syntax.Comments {
		if f.program.Position(group.End()).Line == at.Line-1 && f.program.Position(group.Pos()).Column == at.Column {
			return group.Pos()
		}
	}
	return n.Pos()
}

// Replace puts text in the place of n.
func (f *File) Replace(n ast.Node, text string) {
	f.edits = append(f.edits, edit{f.offset(n.Pos()), f.offset(n.End()), replacing, text})
	for inner := range ast.Preorder(n) {
		if id, ok := inner.(*ast.Ident); ok {
			if name := f.importOf(id); name != nil {
				f.removed[name]++
			}
		}
	}
}

// Delete removes n, and its line if nothing else is on it.
func (f *File) Delete(n ast.Node) {
	f.Replace(n, "")
	last := &f.edits[len(f.edits)-1]
	rest := bytes.TrimLeft(f.file.Source[last.end:], " \t\r;")
	if bytes.HasSuffix(bytes.TrimRight(f.file.Source[:last.start], " \t"), []byte("\n")) {
		rest = bytes.TrimPrefix(rest, []byte("\n"))
	}
	last.end = len(f.file.Source) - len(rest)
}

// Source returns the edited file, with the line endings and the byte order mark that it had.
func (f *File) Source() ([]byte, error) {
	f.editImports()
	slices.SortStableFunc(f.edits, func(a, b edit) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.rank, b.rank)) })
	var out []byte
	done, old := 0, f.file.Source
	for _, e := range f.edits {
		if e.start < done {
			return nil, errors.New("two edits overlap")
		}
		out = append(append(out, old[done:e.start]...), e.text...)
		done = e.end
	}
	const mark = "\uFEFF"
	out = bytes.TrimPrefix(append(out, old[done:]...), []byte(mark))
	out, err := format.Source(bytes.ReplaceAll(out, []byte("\r\n"), []byte("\n")))
	if err != nil {
		return nil, err
	}
	if 2*bytes.Count(old, []byte("\r\n")) > bytes.Count(old, []byte("\n")) {
		out = bytes.ReplaceAll(out, []byte("\n"), []byte("\r\n"))
	}
	if bytes.HasPrefix(old, []byte(mark)) {
		out = append([]byte(mark), out...)
	}
	return out, nil
}
