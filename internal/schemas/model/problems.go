package model

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/kalmanflow/kalmanflow/internal/schemas/expr"
)

// Problem is one fault of a model file.
type Problem struct {
	// Line counts from 1, and is 0 for a fault of the whole file.
	Line int
	// Path is the key at fault, such as "sensors.gps.noise".
	Path    string
	Message string
}

// Error lists the faults of a model file, by line.
type Error struct {
	File     string
	Problems []Problem
}

func newError(file string, problems ...Problem) *Error {
	slices.SortStableFunc(problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return &Error{File: file, Problems: slices.Compact(problems)}
}

func (e *Error) Error() string {
	var lines []string
	if len(e.Problems) > 1 {
		lines = append(lines, fmt.Sprintf("the model has %d problems:", len(e.Problems)))
	}
	for i, p := range e.Problems {
		if i == maxProblems {
			lines = append(lines, fmt.Sprintf("and %d more", len(e.Problems)-i))
			break
		}
		place := e.File
		if p.Line > 0 {
			place += fmt.Sprintf(":%d", p.Line)
		}
		if p.Path != "" {
			place += ": " + p.Path
		}
		lines = append(lines, place+": "+p.Message)
	}
	return strings.Join(lines, "\n")
}

// Locate starts an error with the line of the first of these top-level keys that
// the file has. It is for faults that show only when the filter is built.
func (m *Model) Locate(err error, keys ...string) error {
	for _, key := range keys {
		if v := m.source.key(key); v.given() {
			return fmt.Errorf("line %d: %w", v.line, err)
		}
	}
	return err
}

// synonyms maps what other libraries and textbooks call things to our keys.
var synonyms = map[string]string{
	"f": "transition", "a": "transition", "b": "control", "h": "observation", "c": "observation",
	"q": "noise", "r": "noise", "p": "covariance", "p0": "covariance", "x0": "mean", "cov": "covariance",
	"design": "observation", "selection": "noise_gain", "intercept": "offset", "variance": "noise",
	"process_noise": "noise", "measurement_noise": "noise", "type": "kind", "dt": "step", "initial": "prior",
	"ekf": "extended", "ukf": "unscented", "imm": "multiple_model", "hmm": "discrete",
}

// closest returns the choice that the word was probably meant to be, or "".
func closest(word string, choices []string) string {
	word = strings.ToLower(word)
	if slices.Contains(choices, synonyms[word]) {
		return synonyms[word]
	}
	if len(word) > maxNameBytes {
		return ""
	}
	best, least := "", min(len(word)/3+1, 4)
	for _, choice := range choices {
		distance := levenshtein.ComputeDistance(word, strings.ToLower(choice))
		if distance == 2 && slices.Equal(slices.Sorted(slices.Values([]byte(word))), slices.Sorted(slices.Values([]byte(choice)))) {
			distance = 1 // two letters swapped
		}
		if distance < least {
			best, least = choice, distance
		}
	}
	return best
}

// suggest finishes the sentence that says a word is unknown.
func suggest(word string, choices []string) string {
	if best := closest(word, choices); best != "" {
		return fmt.Sprintf("; did you mean %q?", best)
	}
	if len(choices) == 0 || len(choices) > 30 {
		return ""
	}
	return "; choose from " + strings.Join(choices, ", ")
}

// Resembles returns the state or parameter that a name may be a slip for, or "".
func (m *Model) Resembles(name string) string {
	names := slices.Clone(m.States)
	for _, p := range m.Parameters {
		names = append(names, p.Name)
	}
	return closest(name, names)
}

// UnusedParameters lists the parameters that no expression names.
func (m *Model) UnusedParameters() (unused []string) {
	for i, p := range m.Parameters {
		names := func(f formula) bool { return f.expr.Names(expr.Variable{Source: expr.Parameter, Index: i}) }
		used := false
		m.eachMatrix(func(matrix *Matrix) {
			used = used || slices.ContainsFunc(matrix.derived, names) || slices.ContainsFunc(matrix.varying, names)
		})
		if !used {
			unused = append(unused, p.Name)
		}
	}
	return unused
}
