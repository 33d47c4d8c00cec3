package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rowguard/rowguard/internal/model"
)

// diagram is the entities' propagation, laid out from left to right. It holds
// only numbers and plain text; the template makes the SVG, and escapes it.
type diagram struct {
	Width, Height int
	Boxes, Labels []*shape
	Arrows        []string
}

// shape is an entity's box, a link's label, or an empty place that keeps a long
// arrow clear of the others. Each has a place of its own, so none overlap.
type shape struct {
	Entity, Text, Note string
	X, Y, Width        int // Y is the middle

	above int      // the room that loops take over a box
	from  []*shape // in the column before
}

func (s *shape) Middle() int { return s.X + s.Width/2 }
func (s *shape) Top() int    { return s.Y - boxHeight/2 }

const (
	boxHeight  = 52
	rowGap     = 16
	columnGap  = 18
	loopHeight = 44
	margin     = 6
)

// draw leaves out the entities that have no link. Boxes are in even columns, and labels in odd ones.
func draw(entities []*model.Table) diagram {
	l := layout{boxes: map[*model.Table]*shape{}, column: map[*model.Table]int{}}
	for _, t := range entities {
		if len(t.Parents)+len(t.Children) > 0 {
			l.add(t)
		}
	}
	l.place()
	l.lowerRoots()
	for _, route := range l.routes {
		l.Arrows = append(l.Arrows, arrow(route))
	}
	for _, t := range entities {
		l.addLoops(t)
	}
	return l.diagram
}

type layout struct {
	diagram
	columns [][]*shape
	boxes   map[*model.Table]*shape
	column  map[*model.Table]int
	routes  [][]*shape
}

// add puts t after all its parents. It ends, since a cycle between entities is refused at start-up.
func (l *layout) add(t *model.Table) {
	if l.boxes[t] != nil {
		return
	}
	box := &shape{Entity: t.Name, Text: t.Label, Note: sources(t)}
	box.Width = max(textWidth(box.Text, 9), textWidth(box.Note, 6)) + 24
	l.boxes[t] = box
	for _, link := range t.Parents {
		if link.Loops() {
			box.above += loopHeight
			box.Width = max(box.Width, labelOf(link).Width)
			continue
		}
		l.add(link.Parent)
		l.column[t] = max(l.column[t], l.column[link.Parent]+2)
	}
	for _, link := range t.Parents {
		if !link.Loops() {
			l.connect(link)
		}
	}
	l.put(l.column[t], box)
	l.Boxes = append(l.Boxes, box)
}

func (l *layout) connect(link *model.Link) {
	route := []*shape{l.boxes[link.Parent]}
	for column := l.column[link.Parent] + 1; column < l.column[link.Child]; column++ {
		next := &shape{}
		if len(route) == 1 {
			next = labelOf(link)
			l.Labels = append(l.Labels, next)
		}
		next.from = []*shape{route[len(route)-1]}
		l.put(column, next)
		route = append(route, next)
	}
	child := l.boxes[link.Child]
	child.from = append(child.from, route[len(route)-1])
	l.routes = append(l.routes, append(route, child))
}

func (l *layout) put(column int, s *shape) {
	for len(l.columns) <= column {
		l.columns = append(l.columns, nil)
	}
	l.columns[column] = append(l.columns[column], s)
}

// place sets each shape level with those that lead to it, or as little below as there is room for.
func (l *layout) place() {
	x, first := margin, margin+boxHeight/2
	for _, box := range l.Boxes {
		first = max(first, margin+boxHeight/2+box.above)
	}
	for _, column := range l.columns {
		width := 0
		for _, s := range column {
			for _, before := range s.from {
				s.Y += before.Y
			}
			s.Y, width = max(first, s.Y/max(1, len(s.from))), max(width, s.Width)
		}
		slices.SortStableFunc(column, func(a, b *shape) int { return cmp.Compare(a.Y, b.Y) })
		free := margin
		for _, s := range column {
			s.X, s.Width, s.Y = x, width, max(s.Y, free+s.above+boxHeight/2)
			free = s.Y + boxHeight/2 + rowGap
		}
		l.Width, l.Height = x+width+margin, max(l.Height, free-rowGap+margin)
		x += width + columnGap
		if len(column) > 1 || len(l.routes) >= len(l.Boxes) {
			x += columnGap // arrows bend here
		}
	}
}

// lowerRoots moves each box without parents down to its first arrow, clear of the others' arrows.
func (l *layout) lowerRoots() {
	if len(l.columns) < 2 {
		return
	}
	free := margin
	for _, box := range l.columns[0] {
		if i := slices.IndexFunc(l.columns[1], func(s *shape) bool { return s.from[0] == box }); i >= 0 {
			box.Y = l.columns[1][i].Y
		}
		box.Y = max(box.Y, free+box.above+boxHeight/2)
		free = box.Y + boxHeight/2 + rowGap
	}
	l.Height = max(l.Height, free-rowGap+margin)
}

func (l *layout) addLoops(t *model.Table) {
	box, rise := l.boxes[t], 20
	for _, link := range t.Parents {
		if !link.Loops() {
			continue
		}
		label := labelOf(link)
		label.X, label.Width, label.Y = box.X, box.Width, box.Top()-rise
		if label.Note != "" { // the loop is where the note would be
			label.Text, label.Note = label.Text+", "+label.Note, ""
		}
		l.Labels = append(l.Labels, label)
		l.Arrows = append(l.Arrows, fmt.Sprintf("M%d %d v%d q0 -8 -8 -8 h-40 q-8 0 -8 8 v%d", box.Middle()+28, box.Top(), 8-rise, rise-9))
		rise += loopHeight
	}
}

func arrow(route []*shape) string {
	var path strings.Builder
	x, y := route[0].X+route[0].Width, route[0].Y
	fmt.Fprintf(&path, "M%d %d", x, y)
	for i, s := range route[1:] {
		last := i == len(route)-2
		end := s.X
		if last {
			end -= 9 // the head comes in level
		}
		fmt.Fprintf(&path, " C%d %d %d %d %d %d", (x+end)/2, y, (x+end)/2, s.Y, end, s.Y)
		if x, y = s.X+s.Width, s.Y; last {
			x = s.X - 1
		}
		fmt.Fprintf(&path, " H%d", x)
	}
	return path.String()
}

func labelOf(link *model.Link) *shape {
	s := &shape{Text: link.Name[strings.LastIndexByte(link.Name, '.')+1:]}
	if link.Only != nil {
		s.Note = "only " + strings.Join(each(link.Only, spell), ", ")
	}
	s.Width = max(textWidth(s.Text, 7), textWidth(s.Note, 6))
	if link.Loops() {
		s.Width = textWidth(s.Text+s.Note, 7)
	}
	return s
}

func sources(t *model.Table) string {
	switch {
	case t.InstanceLevel && t.Custom():
		return "grants, custom check"
	case t.InstanceLevel:
		return "grants"
	case t.Custom():
		return "custom check"
	}
	return "no grants"
}

// textWidth is an estimate: the server does not know the browser's font.
func textWidth(text string, letter int) int { return utf8.RuneCountInString(text) * letter }
