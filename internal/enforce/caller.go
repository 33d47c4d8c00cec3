package enforce

import (
	"runtime"
	"slices"
	"strings"
)

// calledFrom reports whether one of these functions of GORM started the running
// statement. GORM leaves no other sign that a statement is a subquery or a step
// of association mode. No permission rests on the answer: if a later GORM
// renames them, such statements are refused where they now succeed.
func calledFrom(functions ...string) bool {
	var pcs [32]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	started := false
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		name, inGORM := strings.CutPrefix(frame.Function, "gorm.io/")
		switch {
		case name == "gorm.(*processor).Execute" && !started:
			started = true
		case started && slices.Contains(functions, name):
			return true
		case started && (!inGORM || name == "gorm.(*processor).Execute"):
			return false
		}
	}
	return false
}
