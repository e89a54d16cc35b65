package model

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// value is a place in the file, which may be empty. Reading it reports any fault
// and gives a stand-in, so that one pass finds all the faults.
type value struct {
	node     *yaml.Node
	path     string
	line     int
	problems *[]Problem
}

// entry is one key of a mapping.
type entry struct {
	key string
	value
}

// section is a mapping whose keys have been checked.
type section struct {
	value
	entries map[string]value
}

func (v value) given() bool     { return v.node != nil && !isNull(v.node) }
func (v value) isScalar() bool  { return v.given() && v.node.Kind == yaml.ScalarNode }
func (v value) isList() bool    { return v.given() && v.node.Kind == yaml.SequenceNode }
func (v value) isMapping() bool { return v.given() && v.node.Kind == yaml.MappingNode }

func (v value) fail(format string, args ...any) {
	*v.problems = append(*v.problems, Problem{Line: v.line, Path: v.path, Message: fmt.Sprintf(format, args...)})
}

// refuse reports the value if the file has it.
func (v value) refuse(format string, args ...any) {
	if v.given() {
		v.fail(format, args...)
	}
}

func (v value) child(key string, node *yaml.Node, line int) value {
	return value{node: node, path: strings.TrimPrefix(v.path+"."+key, "."), line: line, problems: v.problems}
}

// items returns a list's entries. Anything else counts as a list of one.
func (v value) items() []value {
	if !v.given() {
		return nil
	}
	if !v.isList() {
		return []value{v}
	}
	items := make([]value, len(v.node.Content))
	for i, node := range v.node.Content {
		items[i] = value{node: node, path: v.path, line: node.Line, problems: v.problems}
	}
	return items
}

// pairs returns a mapping's entries in order.
func (v value) pairs() []entry {
	if !v.isMapping() {
		v.refuse("must be a mapping, written {key: value}")
		return nil
	}
	var entries []entry
	lines := map[string]int{}
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := pair[0].Value
		child := v.child(key, pair[1], pair[0].Line)
		if first, repeated := lines[key]; repeated {
			child.fail("is already given on line %d", first)
			continue
		}
		lines[key] = child.line
		entries = append(entries, entry{key, child})
	}
	return entries
}

// peek looks up one key of a mapping, and reports nothing.
func (v value) peek(key string) value {
	if v.isMapping() {
		for pair := range slices.Chunk(v.node.Content, 2) {
			if pair[0].Value == key {
				return v.child(key, pair[1], pair[0].Line)
			}
		}
	}
	return v.child(key, nil, v.line)
}

func (v value) section(keys ...string) section {
	s := section{value: v, entries: map[string]value{}}
	for _, e := range v.pairs() {
		if slices.Contains(keys, e.key) {
			s.entries[e.key] = e.value
			continue
		}
		at := v
		at.line = e.line
		at.fail("unknown key %q%s", e.key, suggest(e.key, keys))
		// Reading it under the right name keeps one slip from causing further reports.
		if meant := closest(e.key, keys); meant != "" && !s.get(meant).given() {
			s.entries[meant] = v.child(meant, e.node, e.line)
		}
	}
	return s
}

func (s section) get(key string) value {
	if v, found := s.entries[key]; found {
		return v
	}
	return s.child(key, nil, s.line)
}

// need is get for a key that must be there.
func (s section) need(key string) value {
	v := s.get(key)
	if !v.given() && s.isMapping() {
		s.fail("needs %q", key)
	}
	return v
}

// oneOf returns which of the keys is given; there must be just one.
func (s section) oneOf(keys ...string) string {
	found := ""
	for _, key := range keys {
		if v := s.get(key); v.given() && found != "" {
			v.fail("cannot be given together with %q", found)
		} else if v.given() {
			found = key
		}
	}
	if found == "" && s.isMapping() {
		s.fail("needs one of: %s", strings.Join(keys, ", "))
	}
	return found
}

// text returns a scalar as it was typed, so that 007 and "no" stay what they are.
func (v value) text() string {
	if !v.isScalar() {
		v.refuse("must be a single value, not a list or a mapping")
		return ""
	}
	return v.node.Value
}

func (v value) name() string {
	name := v.text()
	switch {
	case v.node == nil || v.given() && !v.isScalar():
	case name == "":
		v.fail("a name cannot be empty")
	case len(name) > maxNameBytes || strings.ContainsFunc(name, unicode.IsControl):
		v.fail("a name must be one line of at most %d bytes", maxNameBytes)
	}
	return name
}

// names reads a list of distinct names.
func (v value) names(limit int) []string {
	items := v.items()
	if len(items) > limit {
		v.fail("has %d names; the limit is %d", len(items), limit)
		return nil
	}
	var names []string
	for _, item := range items {
		name := item.name()
		if name != "" && slices.Contains(names, name) {
			item.fail("%q is listed twice", name)
		}
		names = append(names, name)
	}
	return names
}

// among reads a list of names and returns their places in choices.
func (v value) among(choices []string, what string) []int {
	var indexes []int
	for _, name := range v.names(maxFields) {
		if index := slices.Index(choices, name); index >= 0 {
			indexes = append(indexes, index)
		} else if len(choices) > 0 {
			v.fail("%q is not one of the %s%s", name, what, suggest(name, choices))
		}
	}
	slices.Sort(indexes)
	return indexes
}

// choice reads one of the given words in any letter case, or "".
func (v value) choice(choices ...string) string {
	word := v.text()
	if v.isScalar() && !slices.Contains(choices, word) {
		if i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, word) }); i >= 0 {
			return choices[i]
		}
		v.fail("unknown value %q%s", word, suggest(word, choices))
		return closest(word, choices)
	}
	return word
}

func (v value) flag() bool {
	switch word := strings.ToLower(v.text()); word {
	case "true", "yes", "on":
		return true
	case "false", "no", "off", "":
	default:
		v.fail("must be true or false, not %q", word)
	}
	return false
}

// parseNumber reads a plain number, infinite ones included.
func parseNumber(text string) (float64, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	if strings.HasSuffix(text, ".inf") || text == ".nan" {
		text = strings.Replace(text, ".", "", 1)
	}
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil || math.IsInf(number, 0)
}

// number reads a number from low to high.
func (v value) number(fallback, low, high float64) float64 {
	text := v.text()
	if !v.isScalar() {
		return fallback
	}
	number, ok := parseNumber(text)
	switch {
	case !ok || math.IsNaN(number):
		v.fail("must be a number, not %q%s", text, decimalHint(text))
	case math.IsInf(number, 0) && (number < low || number > high):
		v.fail("must be a finite number")
	case number < low && high >= math.MaxFloat64:
		v.fail("must be at least %v, not %s", low, text)
	case number < low || number > high:
		v.fail("must be from %s to %s, not %s", strconv.FormatFloat(low, 'f', -1, 64), strconv.FormatFloat(high, 'f', -1, 64), text)
	default:
		return number
	}
	return fallback
}

func (v value) finite(fallback float64) float64 {
	return v.number(fallback, -math.MaxFloat64, math.MaxFloat64)
}

func (v value) positive(fallback float64) float64 {
	number := v.finite(math.NaN())
	if number > 0 {
		return number
	}
	if number <= 0 {
		v.fail("must be above zero")
	}
	return fallback
}

func (v value) integer(fallback, low, high int) int {
	number := v.number(float64(fallback), float64(low), float64(high))
	if number != math.Trunc(number) {
		v.fail("must be a whole number, not %v", number)
	}
	return int(number)
}

func (v value) step() Step {
	text := v.text()
	if !v.isScalar() {
		return Step{}
	}
	step, err := ParseStep(text)
	if err != nil {
		v.fail("%v", err)
	}
	return step
}

func (v value) positiveStep() Step {
	before := len(*v.problems)
	step := v.step()
	if v.given() && step.IsZero() && len(*v.problems) == before {
		v.fail("must be above zero")
	}
	return step
}

// duration reads a length of time, taking calendar periods at their longest.
func (v value) duration() time.Duration { return v.step().longest() }

func decimalHint(text string) string {
	if _, ok := parseNumber(strings.Replace(text, ",", ".", 1)); ok && strings.Contains(text, ",") {
		return "; write numbers with a decimal point and no thousands marks"
	}
	return ""
}
