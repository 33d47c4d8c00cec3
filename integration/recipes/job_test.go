package recipes

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/fixture"
	"github.com/rowguard/rowguard/policy"
)

type Note struct {
	gorm.Model
	Text string
}

var notePolicy = policy.Protect(&Note{}).InstanceLevel().
	Rules(policy.Allow(policy.Create).To(policy.Authenticated))

// emptyTrash works for nobody in particular, so it acts as the system and reaches every row.
func emptyTrash(ctx context.Context, db *gorm.DB, before time.Time) error {
	tx := db.WithContext(policy.AsSystem(ctx))
	return tx.Unscoped().Where("deleted_at < ?", before).Delete(&Note{}).Error
}

// writeSummary works for one user. It counts only the notes that they can read, and they own the result.
func writeSummary(ctx context.Context, db *gorm.DB, userID string) error {
	tx := db.WithContext(policy.WithSubject(ctx, policy.Subject{ID: userID}))
	var count int64
	if err := tx.Model(&Note{}).Count(&count).Error; err != nil {
		return err
	}
	return tx.Create(&Note{Text: fmt.Sprintf("Notes so far: %d", count)}).Error
}

func TestAJobActsAsTheSystemOrAsOneUser(t *testing.T) {
	each(t, []any{&Note{}}, []*policy.Entity{notePolicy}, func(t *testing.T, w *fixture.World) {
		for _, user := range []string{"alice", "bob"} {
			notes := []Note{{Text: user + " keeps"}, {Text: user + " deletes"}}
			w.Must(w.As(user).Create(&notes).Error)
			w.Must(w.As(user).Delete(&notes[1]).Error)
		}
		w.Unchanged(policy.ErrNoSubject, func() error { return w.DB.Unscoped().Where("deleted_at IS NOT NULL").Delete(&Note{}).Error })
		w.Must(emptyTrash(t.Context(), w.DB, time.Now().Add(time.Minute)))
		w.Sees(w.System.Unscoped().Model(&Note{}), "text", "alice keeps", "bob keeps")

		w.Must(writeSummary(t.Context(), w.DB, "alice"))
		w.Must(w.System.Create(&Note{Text: "nobody owns this"}).Error)
		w.Sees(w.As("alice").Model(&Note{}), "text", "alice keeps", "Notes so far: 1")
		w.Sees(w.As("bob").Model(&Note{}), "text", "bob keeps")
	})
}

func TestWorkThatOutlivesARequestKeepsItsCaller(t *testing.T) {
	each(t, []any{&Note{}}, []*policy.Entity{notePolicy}, func(t *testing.T, w *fixture.World) {
		var later context.Context
		s := newServer(t, w, resolveID)
		s.POST("/start", func(c echo.Context) error {
			later = context.WithoutCancel(c.Request().Context())
			return c.NoContent(http.StatusAccepted)
		})
		s.GET("/other", func(c echo.Context) error { return c.NoContent(http.StatusOK) })
		s.call("alice", "POST /start", "", http.StatusAccepted)
		s.call("bob", "GET /other", "", http.StatusOK)

		w.Must(w.DB.WithContext(later).Create(&Note{Text: "late"}).Error)
		w.Sees(w.As("alice").Model(&Note{}), "text", "late")
		w.Sees(w.As("bob").Model(&Note{}), "text")
	})
}
