package policy_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/rowguard/rowguard/policy"
)

func TestEveryPartOfARuleHasAStableJSONForm(t *testing.T) {
	null, when := policy.IsNull("A"), policy.Deny(policy.Read).When
	const nullText, whenText = `{"field":"A","op":"is_null"}`, `{"deny":["read"],"conditions":[`
	for want, rule := range map[string]policy.Rule{
		`{"deny":["read"],"principals":["role:r"],"except":["user:u"],"unless":[` + nullText + `]}`: policy.Deny(policy.Read).
			To(policy.Role("r")).Except(policy.User("u")).Unless(null),
		`{"permissions":["update"],"after":[` + nullText + `],"columns":["A","B"]}`: policy.Allow(policy.Update).After(null).Columns("A").Columns("B"),
		`{"deny":["read"],"columns":["A"]}`:                                         policy.Deny(policy.Read).Columns("A"),
		`{"deny":["read"],"columns":[]}`:                                            policy.Deny(policy.Read).Columns(), // a mistake must not come back as a rule about the whole row
		whenText + `{"op":"all","conditions":[{"op":"any","conditions":[{"op":"not","conditions":[` + nullText + `]},` + nullText + `]}]}]}`: when(
			policy.All(policy.Any(policy.Not(null), null))),
		whenText + `{"field":"A.B","op":"has","conditions":[{"op":"holds","values":["read"]}]},{"field":"C","op":"has"}]}`: when(
			policy.Has("A.B", policy.Holds(policy.Read)), policy.Has("C")),
		whenText + `{"field":"A","op":"not_in","values":["x",{"subject":"groups"},{"subject":"roles"},{"field":"B"}]}]}`: when(
			policy.NotIn("A", "x", policy.CurrentGroups, policy.CurrentRoles, policy.Field("B"))),
		whenText + `{"field":"A","op":"between","values":[{"now":"-24h0m0.000000001s"},{"now":"0s"}]}]}`: when(
			policy.Between("A", policy.Now.Add(-24*time.Hour-1), policy.Now)),
	} {
		if data, err := json.Marshal(rule); err != nil || string(data) != want {
			t.Errorf("Marshal = %s, %v, want %s", data, err, want)
		}
		var back policy.Rule
		if err := json.Unmarshal([]byte(want), &back); err != nil || !reflect.DeepEqual(back, rule) {
			t.Errorf("%s comes back as %+v, %v", want, back, err)
		}
	}
}

func TestANestedConditionIsReadAsStrictlyAsAnOuterOne(t *testing.T) {
	for _, inner := range []string{
		`{"op":"not","condition":[]}`, `{"op":"all","values":[{"field":"A","op":"is_null"}]}`, `"text"`,
		`{"field":"A","op":"lt","values":[{"now":"1 day"}]}`, `{"field":"A","op":"lt","values":[{"now":0}]}`,
		`{"field":"A","op":"eq","values":[{"field":"B","attr":"c"}]}`, `{"field":"A","op":"eq","values":[{}]}`,
	} {
		if err := json.Unmarshal([]byte(`{"op":"any","conditions":[`+inner+`]}`), new(policy.Condition)); !errors.Is(err, policy.ErrInvalid) {
			t.Errorf("%s: %v", inner, err)
		}
	}
}
