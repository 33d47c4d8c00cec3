package sqltext

import (
	"errors"
	"slices"
	"testing"
)

func TestFillPutsPiecesInSlotsAndKeepsOtherArguments(t *testing.T) {
	template := F("a = {} AND b IN ({}) AND c = {} AND d IN ({}) OR {}", Val(1), Slot(1), Val(2), Slot(1), Slot(0))
	for _, n := range []int{7, 8} { // the first use must leave the template as it was
		text, args, err := template.Fill(Raw("e"), List(Val(n), Val(9))).Render(Positional)
		if want := "a = ? AND b IN (?, ?) AND c = ? AND d IN (?, ?) OR e"; err != nil || text != want {
			t.Fatalf("got %q, %v; want %q", text, err, want)
		}
		if want := []any{1, n, 9, 2, n, 9}; !slices.Equal(args, want) {
			t.Fatalf("arguments = %v, want %v", args, want)
		}
	}
}

func TestFillKeepsAFailure(t *testing.T) {
	broken := errors.New("broken")
	for _, filled := range []Expr{Slot(0).Fill(Fail(broken)), List(Slot(0), Fail(broken)).Fill(Int(1))} {
		if _, _, err := filled.Render(Numbered); !errors.Is(err, broken) {
			t.Errorf("error = %v, want %v", err, broken)
		}
	}
}
