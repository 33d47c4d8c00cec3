package acl

import (
	"cmp"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/rowguard/rowguard/internal/conn"
	"github.com/rowguard/rowguard/internal/dialect"
	"github.com/rowguard/rowguard/internal/model"
	"github.com/rowguard/rowguard/internal/render"
	"github.com/rowguard/rowguard/internal/sqlscan"
	"github.com/rowguard/rowguard/internal/sqltext"
	"github.com/rowguard/rowguard/policy"
)

const (
	defaultBatchSize = 1000
	maxBatchSize     = 5000
	nilUUID          = "00000000-0000-0000-0000-000000000000"
)

// BackfillOptions are the options of [BackfillOwners]. The zero value is ready to use.
type BackfillOptions struct {
	// BatchSize is the number of rows in one transaction, at most 5,000. Default: 1,000.
	BatchSize int
	// After is the Next of a run that was interrupted. Default: start at the first row.
	After string
	// Progress is called after each batch, outside its transaction. Default: none.
	Progress func(Backfill)
}

// Backfill is how far a run of [BackfillOwners] has come.
type Backfill struct {
	// Scanned counts the rows looked at, and Granted those that were given an owner.
	Scanned int64 `json:"scanned"`
	Granted int64 `json:"granted"`
	// Ownerless counts the scanned rows that are left without a direct owner,
	// because their column names no user.
	Ownerless int64 `json:"ownerless"`
	// Next resumes the run. It is empty once the run is complete.
	Next string `json:"next,omitempty"`
}

// BackfillOwners gives each row of a model that has no direct, unexpired owner to
// the user whose ID is in column, a field or a column of any type. NULL, empty
// text, the number zero and the nil UUID name nobody. Soft-deleted rows are included.
//
// Unless tx is a transaction, each batch commits by itself. With an error comes
// what was done before it. Starting over is harmless; [BackfillOptions.After]
// saves the time. It is for administrators and the system.
func BackfillOwners(tx *gorm.DB, model any, column string, o BackfillOptions) (Backfill, error) {
	total := Backfill{Next: o.After}
	for {
		batch, err := write(tx, func(s *session) (Backfill, error) {
			return s.backfill(model, column, total.Next, cmp.Or(o.BatchSize, defaultBatchSize))
		})
		if err != nil {
			return total, err
		}
		total = Backfill{total.Scanned + batch.Scanned, total.Granted + batch.Granted, total.Ownerless + batch.Ownerless, batch.Next}
		if o.Progress != nil {
			o.Progress(total)
		}
		if total.Next == "" {
			return total, nil
		}
	}
}

func (s *session) backfill(m any, name, after string, size int) (Backfill, error) {
	t, err := s.Catalog.Entity(m)
	if err = cmp.Or(s.mustAdminister("backfill owners"), err); err != nil {
		return Backfill{}, err
	}
	if size < 1 || size > maxBatchSize {
		return Backfill{}, t.Mistake("a batch cannot have %d rows; give a BatchSize of 1 to %d", size, maxBatchSize)
	}
	column, err := s.ownerColumn(t, name)
	position, cursorErr := readCursor(after, len(t.Key))
	start, keyErr := keyAt(t, position)
	if err = cmp.Or(hasGrants(t), err, cursorErr, keyErr); err != nil {
		return Backfill{}, err
	}
	d, r := s.Engine.Dialect, sqltext.Raw("r")
	res, err := s.DB.Query(sqltext.F("SELECT {}, {} FROM {} WHERE {} ORDER BY {} LIMIT {}{}", d.Plain(column.Of(r)), render.Plain(d, t.Key.Of(r)),
		t.As(r), beyond(t, r, start), sqltext.List(t.Key.Of(r)...), sqltext.Int(size), d.LockRows(r)))
	if err != nil || len(res.Rows) == 0 {
		return Backfill{}, err
	}
	keys := res.Cut(len(t.Key))
	done, err := s.adopt(t, column, keys, res.Rows)
	if len(keys) == size {
		done.Next = cursor(t.Key.Texts(keys[size-1])...)
	}
	return done, err
}

// adopt gives those of the locked rows that have no owner to the users that their values name.
func (s *session) adopt(t *model.Table, column *model.Column, keys, values []conn.Row) (Backfill, error) {
	g := sqltext.Raw("g")
	res, err := s.DB.Query(sqltext.F("SELECT {} FROM {} g WHERE {}", render.Plain(s.Engine.Dialect, render.KeyColumns(t, g)), s.grantTable(t),
		sqltext.And(s.grantsOf(t, keys), render.Giving(s.Engine.Dialect, t, policy.Owner, g), render.Unexpired(g, s.now()))))
	if err != nil {
		return Backfill{}, err
	}
	owned := map[string]bool{}
	for _, key := range res.Rows {
		owned[key.ID()] = true
	}
	done := Backfill{Scanned: int64(len(keys))}
	var grants []conn.Row
	for i, key := range keys {
		switch owner, ok := userIn(column, values[i]); {
		case owned[key.ID()]:
		case ok:
			grants = append(grants, slices.Concat(key, conn.Row{string(owner), string(policy.Owner), never}))
		default:
			done.Ownerless++
		}
	}
	if done.Granted = int64(len(grants)); done.Granted == 0 {
		return done, nil
	}
	if err := s.putGrants(t, grants); err != nil {
		return done, err
	}
	return done, s.record(AuditEntry{Action: OwnersBackfilled, Entity: t.Name, Permission: policy.Owner, Detail: AuditDetail{Count: done.Granted}})
}

func userIn(column *model.Column, value conn.Row) (policy.Principal, bool) {
	if data, ok := value[0].([]byte); ok && column.Type.Kind == dialect.Text {
		value = conn.Row{string(data)}
	}
	id := model.Columns{column}.Texts(value)[0]
	_, integer := value[0].(int64)
	numeric := integer || column.Type.Kind == dialect.Int || column.Type.Kind == dialect.Float
	unset := id == nilUUID || numeric && strings.Trim(id, "0.") == ""
	return policy.User(id), !unset && policy.User(id).Validate() == nil
}

// ownerColumn also finds a column that the table has and the model does not.
func (s *session) ownerColumn(t *model.Table, name string) (*model.Column, error) {
	if f := t.Schema.LookUpField(name); f != nil && f.DBName != "" && t.Has(t.Column(f.DBName)) {
		return t.Column(f.DBName), nil
	}
	if stored, ok := t.Stored.Columns[sqlscan.Fold(name)]; ok {
		return &model.Column{Column: stored, Quoted: sqltext.Raw(s.Engine.Dialect.Quote(name))}, nil
	}
	return nil, t.Mistake("it has no field or column %.80q to take owners from; use one of %s", name, strings.Join(t.FieldNames(), ", "))
}
