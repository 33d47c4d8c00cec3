package admin

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

type departure struct {
	User      policy.Principal `json:"user"`
	Successor policy.Principal `json:"successor"`
	// Preview tells what would be done, and changes nothing.
	Preview bool `json:"preview"`
}

func (v *visit) offboard(d departure) (acl.Removal, error) {
	if d.User.Kind() != policy.KindUser {
		return acl.Removal{}, mistake("%.80q is not a user; write user:NAME", d.User)
	}
	return acl.RemoveUser(v.tx.Session(&gorm.Session{DryRun: d.Preview || v.tx.DryRun}), d.User.Name(), d.Successor)
}

func offboardUser(v *visit) (acl.Removal, error) {
	d, err := decode[departure](v)
	if err != nil {
		return acl.Removal{}, err
	}
	return v.offboard(d)
}

type offboardView struct {
	departure
	// Removal is nil until the form has been sent.
	Removal  *acl.Removal
	Warnings []string
}

// Quoted is a principal as the form that confirms sends it, so that it is taken exactly as it was previewed.
func (offboardView) Quoted(p policy.Principal) string { return strconv.Quote(string(p)) }

const offboardTitle = "Offboard a user"

func (v *visit) offboardPage() error { return v.render("offboard", offboardTitle, offboardView{}, nil) }

// submitOffboard previews, unless a preview is being confirmed.
func (v *visit) submitOffboard() error {
	page, err := v.typedDeparture()
	if err == nil {
		var removal acl.Removal
		removal, err = v.offboard(page.departure)
		page.Removal = &removal
	}
	if err != nil {
		page = offboardView{}
	}
	return v.render("offboard", offboardTitle, page, err)
}

func (v *visit) typedDeparture() (page offboardView, err error) {
	page.Preview = v.text("do") != "confirm"
	typed := strings.TrimSpace(v.in.Get("user"))
	if !strings.ContainsAny(typed, `:"`) {
		typed = "user:" + typed
	}
	if page.User, err = readPrincipal(typed); err != nil {
		return page, err
	}
	if page.User == policy.User(v.actor) {
		return page, &problem{http.StatusConflict, "you cannot offboard yourself; ask another administrator to do it"}
	}
	if v.text("successor") != "" {
		if page.Successor, err = readPrincipal(v.in.Get("successor")); err != nil {
			return page, err
		}
	}
	if page.Preview && page.Successor.Kind() == policy.KindUser && v.directory.Subject != nil {
		var found bool
		if _, found, err = v.lookUp(page.Successor.Name()); !found {
			page.Warnings = append(page.Warnings, fmt.Sprintf("the directory has no user %q; check the successor's spelling", page.Successor.Name()))
		}
	}
	return page, err
}
