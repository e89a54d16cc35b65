package model

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// YAML returns the model's file with its current values. Comments, the order of
// keys and the shapes of matrices are kept; aliases are written out.
func (m *Model) YAML() []byte {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	// The library can misplace an odd comment so badly that its output does not parse.
	var written yaml.Node
	if encoder.Encode(m.document()) != nil || yaml.Unmarshal(out.Bytes(), &written) != nil {
		return m.JSON() // which is YAML too
	}
	return m.source.restoreBlankLines(out.Bytes(), &written)
}

// JSON returns the model's file with its current values, as one JSON object.
func (m *Model) JSON() []byte { return appendJSON(nil, m.document().Content[0]) }

// document copies the file's tree and puts the current values in it.
func (m *Model) document() *yaml.Node {
	current := map[*yaml.Node]float64{}
	m.eachMatrix(func(matrix *Matrix) {
		for _, c := range matrix.cells {
			for _, node := range c.nodes {
				current[node] = matrix.Data[c.indexes[0]]
			}
		}
	})
	for _, p := range m.Parameters {
		current[p.node] = p.Value
	}
	var rewrite func(*yaml.Node) *yaml.Node
	rewrite = func(node *yaml.Node) *yaml.Node {
		copied := *node
		if number, bound := current[node]; bound {
			if written, _ := parseNumber(node.Value); written != number || node.Style != 0 || !json.Valid([]byte(node.Value)) {
				copied.Value, copied.Tag, copied.Style = formatNumber(number), "", 0
			}
		}
		copied.Content = make([]*yaml.Node, len(node.Content))
		for i, child := range node.Content {
			copied.Content[i] = rewrite(child)
		}
		return &copied
	}
	return rewrite(m.source.document)
}

// formatNumber writes a number that reads back exactly. YAML 1.1 readers take
// 1e-08 for text, so an exponent comes with a decimal point.
func formatNumber(number float64) string {
	if size := math.Abs(number); size == 0 || 1e-4 <= size && size < 1e15 {
		return strconv.FormatFloat(number, 'f', -1, 64)
	}
	text := strconv.FormatFloat(number, 'e', -1, 64)
	if !strings.Contains(text, ".") {
		text = strings.Replace(text, "e", ".0e", 1)
	}
	return text
}

// restoreBlankLines puts back the gaps between top-level keys, which the YAML
// library forgets.
func (s *source) restoreBlankLines(text []byte, written *yaml.Node) []byte {
	if s.document.Content[0].Style&yaml.FlowStyle != 0 {
		return text
	}
	// gap finds the line above a key and its comments, and says whether it is blank.
	gap := func(lines []string, key *yaml.Node) (int, bool) {
		above := min(key.Line, len(lines)) - 2
		for above >= 0 && strings.HasPrefix(lines[above], "#") {
			above--
		}
		return above, above >= 0 && strings.TrimSpace(lines[above]) == ""
	}
	lines := strings.Split(string(text), "\n")
	before, after := s.document.Content[0].Content, written.Content[0].Content
	for i := min(len(before), len(after)) - 2; i > 0; i -= 2 {
		_, had := gap(s.lines, before[i])
		if above, has := gap(lines, after[i]); had && !has {
			lines = slices.Insert(lines, above+1, "")
		}
	}
	return []byte(strings.Join(lines, "\n"))
}

func appendJSON(dst []byte, node *yaml.Node) []byte {
	switch node.Kind {
	case yaml.MappingNode:
		dst = append(dst, '{')
		for i := 0; i < len(node.Content); i += 2 {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendJSON(append(appendString(dst, node.Content[i].Value), ':'), node.Content[i+1])
		}
		return append(dst, '}')
	case yaml.SequenceNode:
		dst = append(dst, '[')
		for i, item := range node.Content {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendJSON(dst, item)
		}
		return append(dst, ']')
	}
	switch tag := node.ShortTag(); {
	case tag == "!!null":
		return append(dst, "null"...)
	case tag != "!!str" && json.Valid([]byte(node.Value)):
		return append(dst, node.Value...)
	}
	// Anything else, such as the name 007 or the bound .inf, reads back from its text.
	return appendString(dst, node.Value)
}

func appendString(dst []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always encodes
	return append(dst, quoted...)
}
