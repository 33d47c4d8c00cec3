package policy_test

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/rowguard/rowguard/policy"
)

func ExampleAllow() {
	rule := policy.Allow(policy.Read).To(policy.Role("auditor")).When(
		policy.Eq("Region", policy.Attr("region")),
	)
	data, _ := json.Marshal(rule)
	fmt.Println(string(data))
	// Output: {"permissions":["read"],"principals":["role:auditor"],"conditions":[{"field":"Region","op":"eq","values":[{"attr":"region"}]}]}
}

func ExampleWithSubject() {
	ctx := policy.WithSubject(context.Background(), policy.Subject{ID: "alice"})
	subject, _ := policy.SubjectFrom(ctx)
	fmt.Println(subject.ID, policy.IsSystem(ctx), policy.IsSystem(policy.AsSystem(ctx)))
	// Output: alice false true
}
