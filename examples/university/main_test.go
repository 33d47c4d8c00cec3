package main

import (
	"os"
	"strings"
	"testing"

	"github.com/rowguard/rowguard/internal/testdb"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

const story = `Rita, a registrar, creates two courses   done       Tom sees []
Rita enrols Sam in Algebra               done       Tom sees []
Rita lets Tom, a tutor, update Sam       done       Tom sees [Algebra]
Tom renames Algebra                      forbidden  Tom sees [Algebra]
Tom moves Sam to Biology                 forbidden  Tom sees [Algebra]
Rita moves Sam to Biology                done       Tom sees [Biology]
Rita takes Tom's right away              done       Tom sees []
`

func TestRightsOnAStudentPassToTheCourse(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var out strings.Builder
		if err := run(t.Context(), d.Open(t, nil), &out); err != nil || out.String() != story {
			t.Errorf("%v\n%swant\n%s", err, &out, story)
		}
	})
}
