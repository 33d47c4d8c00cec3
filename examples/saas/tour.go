package main

import (
	"fmt"
	"io"
	"strings"
)

// stop is one request of the tour. The request is a method, a path and perhaps a body.
type stop struct {
	about, user, request string
	status               int
}

func tour() []stop {
	return []stop{
		{"carol is a viewer in Design, and sees its reports", "carol", "GET /reports", 200},
		{"zoe administers another organisation, so for her they do not exist", "zoe", "GET /reports/1", 404},
		{"eve cannot make herself a member", "eve", `POST /members {"team_id":1,"user_id":"eve","role":"lead"}`, 403},
		{"but a share link shows her one report", "eve", "GET /reports/1?link=" + sampleLink, 200},
		{"mallory is blocked, which beats both her role and the link", "mallory", "GET /reports/1?link=" + sampleLink, 404},
		{"dave is invited, but not as a lead", "dave", `POST /members {"team_id":1,"user_id":"dave","role":"lead"}`, 403},
		{"he joins as an editor", "dave", `POST /members {"team_id":1,"user_id":"dave","role":"editor"}`, 201},
		{"alice leads the team, but cannot approve her own report", "alice", `PATCH /reports/2 {"status":"approved","approver_id":"alice"}`, 403},
		{"lena can", "lena", `PATCH /reports/2 {"status":"approved","approver_id":"lena"}`, 200},
		{"bob edits his profile", "bob", `PATCH /users/bob {"name":"Robert"}`, 200},
		{"but not this field of it", "bob", `PATCH /users/bob {"is_admin":true}`, 403},
		{"he sees alice's profile without her phone number", "bob", "GET /users/alice", 200},
		{"which only she can read", "alice", "GET /users/alice", 200},
	}
}

// splitRequest takes apart a request such as "PATCH /path BODY".
func splitRequest(request string) (method, path, body string) {
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ = strings.Cut(rest, " ")
	return method, path, body
}

// printTour prints a curl line for each stop.
func printTour(out io.Writer, baseURL string, key signingKey) error {
	var text strings.Builder
	fmt.Fprintf(&text, "# saas is serving on %s. Try these in order; Ctrl-C stops it.\n", baseURL)
	for _, s := range tour() {
		token, err := key.issue(s.user)
		if err != nil {
			return err
		}
		method, path, body := splitRequest(s.request)
		fmt.Fprintf(&text, "\n# %s (%d)\ncurl '%s%s'", s.about, s.status, baseURL, path)
		if body != "" {
			fmt.Fprintf(&text, " -X %s -H 'Content-Type: application/json' -d '%s'", method, body)
		}
		fmt.Fprintf(&text, " -H 'Authorization: Bearer %s'\n", token)
	}
	_, err := io.WriteString(out, text.String())
	return err
}
