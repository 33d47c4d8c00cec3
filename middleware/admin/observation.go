package admin

import (
	"cmp"
	"strconv"
	"time"

	"github.com/rowguard/rowguard/internal/observe"
)

// Unless the request says otherwise, an entity is ready after so many quiet calls, spread over so many hours.
const (
	quietHours = 24
	quietCalls = 100
	// maxQuietHours is ten years.
	maxQuietHours = 87600
)

// observations is the summary of observe mode, with the entities that meet the request's bar.
type observations struct {
	observe.Summary
	Hours int64    `json:"hours"`
	Calls int64    `json:"calls"`
	Ready []string `json:"ready"`
}

// IsReady reports whether an entity meets the bar.
func (o observations) IsReady(e observe.Entity) bool {
	return e.Quiet(time.Duration(o.Hours)*time.Hour, o.Calls)
}

// Percent is the sampling rate.
func (o observations) Percent() string { return strconv.FormatFloat(100*o.SampleRate, 'g', 4, 64) }

// listObservations gives the default bar along with an error, so that the page still has something to show.
func listObservations(v *visit) (observations, error) {
	o := observations{Summary: v.engine.Observations(), Hours: quietHours, Calls: quietCalls, Ready: []string{}}
	hours, badHours := v.number("hours")
	calls, badCalls := v.number("calls")
	if hours > maxQuietHours {
		badHours = mistake("hours must be at most %d", maxQuietHours)
	}
	if v.text("hours") != "" && badHours == nil {
		o.Hours = hours
	}
	if v.text("calls") != "" && badCalls == nil {
		o.Calls = calls
	}
	for _, e := range o.Entities {
		if o.IsReady(e) {
			o.Ready = append(o.Ready, e.Name)
		}
	}
	return o, cmp.Or(badHours, badCalls)
}

func (v *visit) observationsPage() error {
	page, err := listObservations(v)
	return v.render("observations", "Observe mode", page, err)
}
