package observe

import (
	"runtime"
	"slices"
	"strconv"
	"strings"
)

const (
	module = "github.com/rowguard/rowguard/"
	echo   = "github.com/labstack/echo"
	// maxCallers bounds a chain, and maxFrames the stack that is searched for one.
	maxCallers = 32
	maxFrames  = 256
)

// Caller is a place in the application's code.
type Caller struct {
	// Function has its package's name, and not its path.
	Function string `json:"function"`
	File     string `json:"file"`
	Line     int    `json:"line"`
}

// Site is the file and the line.
func (c Caller) Site() string { return c.File + ":" + strconv.Itoa(c.Line) }

// String is the function, the file and the line.
func (c Caller) String() string { return c.Function + " " + c.Site() }

// Callers returns the application's functions that are running, the innermost first, up to rowguard's
// middleware or the router. A place is named once, so that recursion makes one chain and not one for each depth.
func Callers() []Caller {
	var (
		pcs   [maxFrames]uintptr
		chain []Caller
	)
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if len(chain) > 0 && routes(frame) {
			break
		}
		c := Caller{frame.Function[strings.LastIndexByte(frame.Function, '/')+1:], frame.File, frame.Line}
		if !InLibrary(frame) && !inFramework(frame) && !slices.Contains(chain, c) {
			chain = append(chain, c)
		}
	}
	if extra := len(chain) - maxCallers; extra > 0 { // the two ends say most
		chain = slices.Clone(slices.Delete(chain, maxCallers/2, maxCallers/2+extra))
	}
	return chain
}

// InLibrary reports whether a frame is rowguard's, GORM's or the runtime's.
func InLibrary(frame runtime.Frame) bool {
	if pkg, ours := strings.CutPrefix(frame.Function, module); ours {
		return !strings.HasPrefix(pkg, "examples/") && !strings.HasSuffix(frame.File, "_test.go")
	}
	// Some drivers live outside gorm.io, and their migrators make calls of their own.
	return strings.HasPrefix(frame.Function, "gorm.io/") || strings.HasPrefix(frame.Function, "runtime.") || strings.Contains(frame.Function, "/sqlite.")
}

// routes reports whether a frame hands a request to its route. What called it is the same for every route.
func routes(frame runtime.Frame) bool {
	return strings.HasPrefix(frame.Function, module+"internal/httpguard.") || frame.Function == "net/http.(*ServeMux).ServeHTTP" ||
		strings.HasPrefix(frame.Function, echo) && strings.HasSuffix(frame.Function, ".(*Echo).ServeHTTP")
}

func inFramework(frame runtime.Frame) bool {
	return slices.ContainsFunc([]string{echo, "net/http.", "database/sql.", "reflect.", "sync.", "testing."},
		func(prefix string) bool { return strings.HasPrefix(frame.Function, prefix) })
}

// Describe writes a chain on one line.
func Describe(chain []Caller) string {
	names := make([]string, len(chain))
	for i, c := range chain {
		names[i] = c.String()
	}
	return strings.Join(names, " < ")
}
