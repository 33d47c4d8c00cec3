package sqlscan

import "slices"

// maxSharedPins bounds the unqualified pins that each of several sources gets.
// Without a bound, memory would grow as sources times conjuncts.
const maxSharedPins = 16

// qualifiedPin is a pin with the folded name that qualifies its column, if any.
type qualifiedPin struct {
	Pin
	ref string
}

// pin hands the pins of a block's WHERE to its sources.
func (p *parser) pin(b *block) {
	if !slices.ContainsFunc(b.Items, func(it Item) bool { return it.Source != nil }) {
		return
	}
	var pins []qualifiedPin
	p.conjuncts(b.condition.first, b.condition.end, func(first, end int) { pins = p.appendPins(pins, first, end) })
	if len(pins) == 0 {
		return
	}
	// A name that is shared is obscured, so no source hides another here.
	sources := make(map[string]*Source, len(b.Items))
	for _, it := range b.Items {
		if it.Source != nil && !it.Obscured {
			sources[it.Ref] = it.Source
		}
	}
	shared := 0
	for _, pin := range pins {
		if pin.ref != "" {
			if s := sources[pin.ref]; s != nil {
				s.Pins = append(s.Pins, pin.Pin)
			}
		} else if shared++; shared <= maxSharedPins || len(b.Items) == 1 {
			for _, s := range sources {
				s.Pins = append(s.Pins, pin.Pin)
			}
		}
	}
}

// appendPins appends the pins of the term in tokens first to end.
func (p *parser) appendPins(pins []qualifiedPin, first, end int) []qualifiedPin {
	if p.is(first, '(') {
		return p.rowPins(pins, first, end)
	}
	operator := p.columnEnd(first)
	var values []Span
	switch {
	case operator == first:
	case p.is(operator, '=') && operator+1 < end && p.constantEnd(operator+1) == end:
		values = []Span{p.span(operator+1, end)}
	case p.word(operator) == "in" && p.after(operator+1) == end:
		values = p.constants(nil, operator+1)
	}
	if values == nil {
		return pins
	}
	return append(pins, p.newPin(first, operator-1, values))
}

func (p *parser) newPin(first, last int, values []Span) qualifiedPin {
	column := p.nameOf(first, last)
	return qualifiedPin{Pin{Column: column.Table, Values: values}, column.Schema}
}

// constants appends the values of "(v, ...)" at token i. It returns nil if there is anything else.
func (p *parser) constants(values []Span, i int) []Span {
	if !p.is(i, '(') {
		return nil
	}
	for {
		end := p.constantEnd(i + 1)
		if end == i+1 || !p.is(end, ',') && !p.is(end, ')') {
			return nil
		}
		values = append(values, p.span(i+1, end))
		if i = end; p.is(i, ')') {
			return values
		}
	}
}

// rowPins appends the pins of "(a, b) IN ((v, v), ...)", where VALUES may precede the rows.
func (p *parser) rowPins(pins []qualifiedPin, first, end int) []qualifiedPin {
	in := p.after(first)
	if p.word(in) != "in" || !p.is(in+1, '(') || p.after(in+1) != end {
		return pins
	}
	var columns []qualifiedPin
	for i := first; i < in-1; {
		next := p.columnEnd(i + 1)
		if next == i+1 || !p.is(next, ',') && next != in-1 {
			return pins
		}
		columns = append(columns, p.newPin(i+1, next-1, nil))
		i = next
	}
	i := in + 1
	if p.word(i+1) == "values" {
		i++
	}
	for row := []Span(nil); i < end-1; {
		row = p.constants(row[:0], i+1)
		if i = p.after(i + 1); len(row) != len(columns) || !p.is(i, ',') && i != end-1 {
			return pins
		}
		for n, value := range row {
			columns[n].Values = append(columns[n].Values, value)
		}
	}
	return append(pins, columns...)
}
