package policy_test

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rowguard/rowguard/policy"
)

func TestEachPermissionIncludesExactlyItsParts(t *testing.T) {
	all := []policy.Permission{policy.Create, policy.Read, policy.Update, policy.Delete, policy.FullControl, policy.Owner, "approve"}
	for p, want := range map[policy.Permission][]policy.Permission{
		policy.Create:      {policy.Create},
		policy.Read:        {policy.Read},
		policy.Update:      {policy.Read, policy.Update},
		policy.Delete:      {policy.Read, policy.Delete},
		policy.FullControl: all[:5],
		policy.Owner:       all,
		"approve":          {"approve"},
	} {
		got := slices.DeleteFunc(slices.Clone(all), func(q policy.Permission) bool { return !p.Includes(q) })
		if !slices.Equal(got, want) {
			t.Errorf("%s includes %v, want %v", p, got, want)
		}
	}
}

func TestAPrincipalKeepsAnyValidNameAndRefusesTheRest(t *testing.T) {
	for _, name := range []string{"role:admin", "everyone", `'"%_\`, "Ünï 名前", strings.Repeat("x", policy.MaxNameLength)} {
		if p := policy.User(name); p.Validate() != nil || p.Kind() != policy.KindUser || p.Name() != name {
			t.Errorf("User(%q) = kind %q, name %q, %v", name, p.Kind(), p.Name(), p.Validate())
		}
	}
	for _, p := range []policy.Principal{"", "bob", "team:x", "everyone:", policy.Group(""), policy.Role("a\x00"), policy.User("\xff"),
		policy.User(strings.Repeat("x", policy.MaxNameLength+1))} {
		if !errors.Is(p.Validate(), policy.ErrInvalid) {
			t.Errorf("%q is valid", p)
		}
	}
}

type stage int

func (stage) MarshalJSON() ([]byte, error) { return []byte(`"shown as text"`), nil }

func TestARulesJSONIsStableAndComesBackExact(t *testing.T) {
	rule := policy.Allow(policy.Update).To(policy.Role("r")).Named("n").Transition().When(
		policy.In("A", []stage{1}, int64(1<<62+1), policy.Attr("x"), policy.CurrentUser),
		policy.Ge("B", time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)),
		policy.IsNull("C"),
	)
	const want = `{"name":"n","permissions":["update"],"principals":["role:r"],"conditions":[` +
		`{"field":"A","op":"in","values":[1,4611686018427387905,{"attr":"x"},{"subject":"id"}]},` +
		`{"field":"B","op":"ge","values":["2026-01-02T03:04:05Z"]},{"field":"C","op":"is_null"}],"transition":true}`
	for range 2 {
		data, err := json.Marshal(rule)
		if err != nil || string(data) != want {
			t.Fatalf("Marshal = %s, %v", data, err)
		}
		rule = policy.Rule{}
		if err := json.Unmarshal(data, &rule); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAConditionRefusesJSONThatItCannotMean(t *testing.T) {
	for _, text := range []string{
		`{"field":"A","op":"eq","value":1}`, `{"field":"A","op":"eq","values":[null]}`, `{"field":"A","op":"eq","values":[[1]]}`,
		`{"field":"A","op":"eq","values":[{"subject":"name"}]}`, `{"field":"A","op":"eq","values":[{"attr":"a","subject":"id"}]}`,
	} {
		if err := json.Unmarshal([]byte(text), new(policy.Condition)); !errors.Is(err, policy.ErrInvalid) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestRulesBuiltFromOneBaseShareNothing(t *testing.T) {
	base := policy.Allow(policy.Read).To(policy.Role("a")).To(policy.Role("b")).To(policy.Role("c"))
	first, _ := base.To(policy.Role("first")), base.To(policy.Everyone)
	if slices.Contains(first.Principals, policy.Everyone) || len(base.Principals) != 3 {
		t.Fatalf("first = %v, base = %v", first.Principals, base.Principals)
	}
}

func TestTheInnermostActorCountsAndKeepsItsOwnCopy(t *testing.T) {
	roles := []string{"reader"}
	ctx := policy.WithSubject(policy.AsSystem(context.Background()), policy.Subject{ID: "alice", Roles: roles})
	roles[0] = "admin"
	if s, err := policy.SubjectFrom(ctx); err != nil || policy.IsSystem(ctx) || !reflect.DeepEqual(s, policy.Subject{ID: "alice", Roles: []string{"reader"}}) {
		t.Errorf("subject = %+v, %v", s, err)
	}
	if _, err := policy.SubjectFrom(policy.AsSystem(ctx)); !errors.Is(err, policy.ErrNoSubject) || !policy.IsSystem(policy.AsSystem(ctx)) {
		t.Errorf("under AsSystem: %v", err)
	}
	if policy.IsSystem(context.Background()) || policy.IsSystem(policy.WithSubjectFunc(ctx, nil)) {
		t.Error("a context without an actor is the system")
	}
}

func TestAContextWithoutACheckerAllowsNothing(t *testing.T) {
	if ok, err := policy.CheckerFrom(t.Context()).Can(t.Context(), policy.Read, nil); ok || !errors.Is(err, policy.ErrNoSubject) {
		t.Fatalf("Can = %v, %v", ok, err)
	}
}
