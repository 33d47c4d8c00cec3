package main

import (
	"fmt"
	"io"
	"strings"
)

// stop is one request of the tour.
type stop struct {
	about, user, method, path, body string
	status                          int
}

func tour() []stop {
	design, report, payroll := "/documents/"+designID.String(), "/documents/"+reportID.String(), "/documents/"+payrollID.String()
	return []stop{
		{"alice owns Acme, and everything in it", "alice", "GET", "/documents", "", 200},
		{"bob's groups have rights on a project and a folder, which reach one document", "bob", "GET", "/documents", "", 200},
		{"carol is an auditor: a rule shows her the final documents of her region", "carol", "GET", "/documents", "", 200},
		{"erin is an administrator", "erin", "GET", "/organisations", "", 200},
		{"bob edits the design", "bob", "PUT", design, `{"title":"Engine design","body":"Six engines."}`, 200},
		{"for dave, the payroll does not exist", "dave", "GET", payroll, "", 404},
		{"alice shares it with him", "alice", "POST", payroll + "/shares", `{"principal":"user:dave","permission":"read"}`, 204},
		{"now dave can read it", "dave", "GET", payroll, "", 200},
		{"and comment on it", "dave", "POST", payroll + "/comments", `{"text":"Thank you."}`, 201},
		{"but not change it", "dave", "PUT", payroll, `{"title":"A raise for Dave"}`, 403},
		{"alice takes it back", "alice", "DELETE", payroll + "/shares?principal=user:dave&permission=read", "", 204},
		{"a Deny rule stops even its owner from deleting the retained report", "alice", "DELETE", report, "", 403},
		{"without a token there is nothing", "", "GET", "/documents", "", 401},
	}
}

// printTour prints a curl line for each stop, and the link to the admin page. All the sample users are in the region eu.
func printTour(out io.Writer, baseURL string, key signingKey) error {
	var text strings.Builder
	fmt.Fprintf(&text, "# docshare is serving on %s. Try these in order; Ctrl-C stops it.\n", baseURL)
	for _, s := range tour() {
		fmt.Fprintf(&text, "\n# %s (%d)\ncurl '%s%s'", s.about, s.status, baseURL, s.path)
		if s.method != "GET" {
			fmt.Fprintf(&text, " -X %s", s.method)
		}
		if s.body != "" {
			fmt.Fprintf(&text, " -H 'Content-Type: application/json' -d '%s'", s.body)
		}
		if s.user != "" {
			token, err := key.issue(s.user, "eu")
			if err != nil {
				return err
			}
			fmt.Fprintf(&text, " -H 'Authorization: Bearer %s'", token)
		}
		text.WriteByte('\n')
	}
	link, err := key.signInLink(baseURL, "erin")
	if err != nil {
		return err
	}
	fmt.Fprintf(&text, "\n# To use the admin page as erin, open this in a browser within the hour:\n# %s\n", link)
	_, err = io.WriteString(out, text.String())
	return err
}
