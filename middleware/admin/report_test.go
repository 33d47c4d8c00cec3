package admin_test

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/labstack/echo/v4"
	echomw "github.com/labstack/echo/v4/middleware"

	"github.com/rowguard/rowguard/acl"
	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/internal/testdb"
	"github.com/rowguard/rowguard/policy"
)

func (a *app) parseCSV(text string) [][]string {
	a.t.Helper()
	text, marked := strings.CutPrefix(text, "\uFEFF")
	records, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || !marked {
		a.t.Fatalf("error %v, byte-order mark %t", err, marked)
	}
	return records
}

func TestNoCellOfTheReportCanRunAsAFormula(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		var want []string
		for key, cell := range map[string]string{
			"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@A1": "'@A1", "\t=1": "\t'=1", " \n=1": " \n'=1", "＝1": "'＝1",
			"a;=1": "a;'=1", `a,"=1`: `a,"'=1`, "a-b=c": "a-b=c", "é": "é",
		} {
			a.Must(a.System.Create(&Parcel{Code: key}).Error)
			want = append(want, "user:x;'=1|parcels|"+cell+"|false|false|true|true|false|false|false|")
		}
		a.store(&Parcel{}, policy.Allow(policy.Update).To(policy.Authenticated).Named("all"))
		link := valueOf(a.open("report?entity=parcels&principal=user:x%3B%3D1", 200).named("a", "Download CSV"), "href")
		var got []string
		for _, record := range a.parseCSV(a.send("GET", "/admin/"+link, "", "Cookie", "user=erin").Body.String()) {
			got = append(got, strings.Join(record, "|"))
		}
		a.wantEqual(got[0], "principal|entity|Code|deleted|create|read|update|delete|fullcontrol|owner|name")
		slices.Sort(got[1:])
		slices.Sort(want)
		a.wantEqual(fmt.Sprintf("%q", got[1:]), fmt.Sprintf("%q", want))
	})
}

func TestTheReportIsCompleteOrTheDownloadFails(t *testing.T) {
	testdb.Each(t, func(t *testing.T, d testdb.Database) {
		var armed, broken atomic.Bool
		parcels := policy.Protect(&Parcel{}).Rules(policy.Allow(policy.Read).To(policy.Authenticated)).
			CustomSQL(func(context.Context, policy.SQLRequest) (policy.SQLCheck, error) {
				if broken.Load() {
					return policy.SQLCheck{}, errors.New("out of order")
				}
				return policy.SQLCheck{}, nil
			})
		a := newApp(t, d, setup{Options: fixture.Options{Models: []any{&Parcel{}}, Policy: []*policy.Entity{parcels}}})
		a.echo.Use(echomw.Recover(), func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error {
				c.Response().Before(func() { broken.Store(armed.Load()) })
				return next(c)
			}
		})
		rows := make([]Parcel, 2*acl.MaxPageSize+1)
		for i := range rows {
			rows[i].Code = fmt.Sprintf("p%04d", i)
		}
		a.Must(a.System.CreateInBatches(rows, 500).Error)
		server := httptest.NewServer(a.echo)
		defer server.Close()
		download := func() (string, error) {
			r, err := http.NewRequestWithContext(t.Context(), "GET", server.URL+"/admin/api/rights.csv?entity=parcels&principal=user:bob", nil)
			a.Must(err)
			r.Header.Set("Authorization", "Bearer erin")
			response, err := server.Client().Do(r)
			a.Must(err)
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			return string(body), err
		}

		body, err := download()
		a.Must(err)
		records := a.parseCSV(body)[1:]
		if !slices.EqualFunc(records, rows, func(record []string, row Parcel) bool { return record[2] == row.Code }) {
			t.Fatalf("the report has %d rows, want all %d in order", len(records), len(rows))
		}
		armed.Store(true)
		if body, err = download(); !errors.Is(err, io.ErrUnexpectedEOF) || !strings.HasSuffix(body, "ERROR: this report is incomplete\n") {
			t.Errorf("a broken report of %d bytes ended with error %v", len(body), err)
		}
	})
}

func TestTheReportNamesTheRowsThatTheAdministratorMayRead(t *testing.T) {
	onBoth(t, setup{}, func(a *app) {
		rows := make([]Parcel, 600)
		for i := range rows {
			rows[i] = Parcel{Code: fmt.Sprintf("p%03d", i), Name: fmt.Sprint("=", i), Fragile: i%2 == 0}
		}
		a.Must(a.System.Create(rows).Error)
		a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.User("bob")).Named("all"))
		a.store(&Parcel{}, policy.Allow(policy.Read).To(policy.User("erin")).When(policy.Eq("Fragile", true)).Named("half"))
		records := a.parseCSV(a.call("GET rights.csv?entity=parcels&principal=user:bob", 200))[1:]
		if !slices.EqualFunc(records, rows, func(record []string, row Parcel) bool {
			return record[len(record)-1] == map[bool]string{true: "'" + row.Name}[row.Fragile]
		}) {
			a.t.Fatalf("the report has the wrong names: %q", records)
		}
	})
}
