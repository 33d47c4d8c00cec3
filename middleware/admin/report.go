package admin

import (
	"encoding/csv"
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"github.com/labstack/echo/v4"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/policy"
)

type reportView struct {
	Entity     entity
	Principal  policy.Principal
	Permission policy.Permission
	Rights     acl.Page[acl.RowRights]
	Names      rowNames
	// Informed is set if a directory gives users their attributes.
	Informed bool
}

func (v *visit) reportPage() error {
	t, err := v.entity()
	if err != nil {
		return err
	}
	v.in.Set("entity", spell(t.Name))
	page := reportView{Entity: describe(t), Principal: v.principal("principal"), Permission: v.permission()}
	if page.Principal != "" {
		page.Rights, err = listRights(v)
	}
	page.Names, page.Informed = v.names(rowsOf(page.Rights)...), v.directory.Subject != nil
	return v.render("report", "Principal report", page, err)
}

func rowsOf(page acl.Page[acl.RowRights]) (rows []acl.Ref) {
	for _, r := range page.Items {
		rows = append(rows, r.Row)
	}
	return rows
}

// exportRights streams the whole report. If a later page fails, the status has
// been sent, so it says so in a last line and breaks the connection.
func (v *visit) exportRights() error {
	t, err := v.catalog.Entity(v.text("entity"))
	if err != nil {
		return err
	}
	page, err := v.rights("", acl.MaxPageSize)
	if err != nil {
		return err
	}
	response := v.c.Response()
	response.Header().Set(echo.HeaderContentType, "text/csv; charset=utf-8")
	response.Header().Set(echo.HeaderContentDisposition, `attachment; filename="rights.csv"`)
	if _, err := response.Write([]byte("\uFEFF")); err != nil { // by which spreadsheets know UTF-8
		return err
	}
	out, e := csv.NewWriter(response), describe(t)
	records := [][]string{slices.Concat([]string{"principal", "entity"}, e.Key, []string{"deleted"}, each(e.Permissions, spell), []string{"name"})}
	for {
		names := v.names(rowsOf(page)...)
		for _, r := range page.Items {
			record := slices.Concat([]string{v.text("principal"), t.Name}, r.Row.Key, []string{strconv.FormatBool(r.Deleted)})
			for _, p := range e.Permissions {
				record = append(record, strconv.FormatBool(r.Permissions.Has(p)))
			}
			records = append(records, append(record, names.Of(r.Row)))
		}
		for i := range records {
			records[i] = each(records[i], defuse)
		}
		if err := out.WriteAll(records); err != nil || page.Next == "" {
			return err
		}
		records = nil
		if page, err = v.rights(page.Next, acl.MaxPageSize); err != nil {
			v.log(err)
			_ = out.WriteAll([][]string{{"ERROR: this report is incomplete"}})
			_ = http.NewResponseController(response.Writer).Flush()
			panic(http.ErrAbortHandler)
		}
	}
}

// formula finds where a spreadsheet could start one: at the beginning of a cell, or
// after what it may take for a separator.
var formula = regexp.MustCompile(`(^|[,;\t\r\n])([\s\pZ\pC"]*)([-=+@－＝＋＠])`)

// defuse puts an apostrophe there, which makes a spreadsheet read text.
func defuse(cell string) string { return formula.ReplaceAllString(cell, "$1$2'$3") }
