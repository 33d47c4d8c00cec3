package resilience_test

import (
	"crypto/rand"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

var oddNames = []string{
	"bob", "Bob", "bob ", " bob", "b_b", "b%", "%", "*", "o'brien", `o"brien`, "o`brien", `back\slash`, `back\\slash`, `\`, `\u0062ob`,
	"user:bob", "group:bob", ":", "everyone", "authenticated", "NULL", "null", "a,b", "{bob}", `["bob"]`, "{}", "?", "$1", "@name", "<&>",
	"' OR 1=1 --", "2024-01-01", "2024-01-02", "\x01bob", "7", "07", "7.0", "line\nbreak", "\u00e9", "e\u0301", "b\u043eb", "鲍勃", "بوب", "🙂", "\ufffd", "\u2028",
}

// incompressible is text that takes all of its n bytes in an index.
func incompressible(n int) string {
	var b strings.Builder
	for b.Len() < n {
		b.WriteString(rand.Text())
	}
	return b.String()[:n]
}

func TestOddNamesStayTextAndNeverCollide(t *testing.T) {
	longest := incompressible(policy.MaxNameLength - 1)
	names := append([]string{longest + "a", longest + "b"}, oddNames...)
	// With many groups, SQLite gets the principals in another form.
	padding := numbered(20, func(i int) string { return "padding " + strconv.Itoa(i) })
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		for _, name := range names {
			w.Must(w.As(name).Create(&Memo{Title: "user " + name}).Error)
			for kind, p := range map[string]policy.Principal{"group ": policy.Group(name), "role ": policy.Role(name)} {
				memo := &Memo{Title: kind + name}
				w.Must(w.System.Create(memo).Error)
				w.Must(acl.AddPermission(w.System, memo, p, policy.Read))
			}
			w.Must(acl.AddMember(w.System, policy.Role(name), policy.User(name)))
		}
		for _, name := range names {
			w.Sees(w.As(name).Model(&Memo{}), "title", "user "+name, "role "+name)
			w.Sees(subject(w, policy.Subject{ID: "stranger", Groups: append([]string{name}, padding...)}).Model(&Memo{}), "title", "group "+name)
		}
	})
}

func TestOddKeysStayTextAndNeverCollide(t *testing.T) {
	fixture.EachWith(t, only(&fixture.Course{}), func(t *testing.T, w *fixture.World) {
		courses := numbered(len(oddNames), func(i int) fixture.Course { return fixture.Course{Code: oddNames[i-1]} })
		w.Must(w.As("alice").Create(courses).Error)
		for i := range len(courses) - 1 {
			w.Must(acl.AddPermission(w.As("alice"), courses[i:i+2], policy.User(user(i)), policy.Read))
			w.Sees(w.As(user(i)).Model(&fixture.Course{}), "code", oddNames[i:i+2]...)
		}
	})
}

func TestLongestNameFitsBesideALongKey(t *testing.T) {
	fixture.EachWith(t, only(&fixture.Course{}), func(t *testing.T, w *fixture.World) {
		name, course := incompressible(policy.MaxNameLength), &fixture.Course{Code: incompressible(2000)}
		w.Must(w.As(name).Create(course).Error)
		w.Must(acl.AddPermission(w.As(name), course, bob, policy.FullControl))
		w.Sees(w.As("bob").Model(&fixture.Course{}), "code", course.Code)
	})
}

func TestNameThatCannotBeStoredIsRefused(t *testing.T) {
	fixture.EachWith(t, only(&Memo{}), func(t *testing.T, w *fixture.World) {
		w.Must(w.As("bob").Create(&Memo{ID: 1}).Error)
		for name, word := range map[string]string{"bob\x00": "NUL", "bob\xff": "UTF-8", strings.Repeat("b", 513): "512"} {
			before := w.Dump()
			for _, err := range []error{
				w.As(name).Find(&[]Memo{}).Error,
				w.As(name).Create(&Memo{ID: 2}).Error,
				w.As("carol", name).Find(&[]Memo{}).Error,
				acl.AddPermission(w.As("bob"), &Memo{ID: 1}, policy.User(name), policy.Read),
				acl.AddMember(w.System, policy.Group(name), bob),
			} {
				refused(t, err, policy.ErrInvalid, word)
			}
			if w.Dump() != before {
				t.Fatalf("%q was stored", name)
			}
		}
	})
}

func TestUUIDInAPathMatchesInEitherCase(t *testing.T) {
	fixture.Each(t, func(t *testing.T, w *fixture.World) {
		id := uuid.MustParse("abcdef01-2345-6789-abcd-ef0123456789")
		w.Must(w.As("alice").Create(&document{Comments: []fixture.Comment{{ID: id}}}).Error)
		for _, text := range []string{id.String(), strings.ToUpper(id.String())} {
			requirement := policy.Requirement{Permission: policy.Read, Model: &fixture.Comment{}, Key: []string{text}}
			w.Must(w.Guard.Authorize(fixture.Context("alice"), requirement))
			refused(t, w.Guard.Authorize(fixture.Context("bob"), requirement), policy.ErrNotFound)
		}
	})
}
