package enforce

import (
	"runtime"
	"slices"
	"strings"
)

// calledFrom reports whether one of these functions of GORM started the running
// statement. A name that ends in a dot stands for a whole package. GORM leaves no
// other sign that a statement is a subquery, or saves an association. No permission
// rests on the answer: if a later GORM renames them, such statements are refused
// where they now succeed.
func calledFrom(functions ...string) bool {
	var pcs [32]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	started := false
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		name, inGORM := strings.CutPrefix(frame.Function, "gorm.io/")
		named := func(f string) bool { return f == name || strings.HasSuffix(f, ".") && strings.HasPrefix(name, f) }
		switch {
		case name == "gorm.(*processor).Execute" && !started:
			started = true
		case started && inGORM && slices.ContainsFunc(functions, named):
			return true
		case started && (!inGORM || name == "gorm.(*processor).Execute"):
			return false
		}
	}
	return false
}
