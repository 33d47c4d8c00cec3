package acl

import (
	"slices"

	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/internal/store"
	"github.com/rowguard/rowguard/policy"
)

// chains maps each principal that a subject has through a stored membership to
// the member before it on a shortest way there. The subject's own map to nothing.
type chains map[policy.Principal]policy.Principal

func (s *session) readChains() (chains, error) {
	res, err := s.DB.Query(sqltext.F("SELECT member, container FROM "+store.Members+" WHERE {} ORDER BY member, container",
		s.Engine.Dialect.Texts(sqltext.Strings(s.Principals))(sqltext.Raw("member"))))
	if err != nil {
		return nil, err
	}
	containers := map[policy.Principal][]policy.Principal{}
	for _, r := range res.Rows {
		member := policy.Principal(r.Text(0))
		containers[member] = append(containers[member], policy.Principal(r.Text(1)))
	}
	queue := []policy.Principal{policy.User(s.Subject.ID)}
	for _, name := range s.Subject.Groups {
		queue = append(queue, policy.Group(name))
	}
	for _, name := range s.Subject.Roles {
		queue = append(queue, policy.Role(name))
	}
	c := chains{}
	for _, own := range queue {
		c[own] = ""
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, container := range containers[queue[0]] {
			if _, reached := c[container]; !reached {
				c[container], queue = queue[0], append(queue, container)
			}
		}
	}
	return c, nil
}

func (c chains) to(p policy.Principal) []policy.Principal {
	var via []policy.Principal
	for ; p != ""; p = c[p] {
		via = append(via, p)
	}
	slices.Reverse(via)
	return via
}
