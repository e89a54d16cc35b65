package model

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// source is the file behind a model, kept to write it back.
type source struct {
	document *yaml.Node
	lines    []string
}

// key looks up a top-level key.
func (s *source) key(name string) value { return value{node: s.document.Content[0]}.peek(name) }

// readSource parses the text into a tree that is free of aliases and within the limits.
func readSource(data []byte) (*source, *Problem) {
	if len(data) > maxFileBytes {
		return nil, &Problem{Message: fmt.Sprintf("the file is larger than the limit of %d MiB; is it a data file?", maxFileBytes>>20)}
	}
	text := plainText(data)
	// This bounds the parser's memory before it runs.
	marks := 0
	for _, mark := range []string{",", "[", "{", ":", "\n", "- ", "? "} {
		marks += strings.Count(text, mark)
	}
	if marks > 3*maxValues {
		return nil, tooManyValues(0)
	}
	s := &source{document: new(yaml.Node), lines: strings.Split(text, "\n")}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err := decoder.Decode(s.document); errors.Is(err, io.EOF) {
		return nil, &Problem{Message: "the file is empty"}
	} else if err != nil {
		return nil, s.syntaxProblem(err)
	}
	var second yaml.Node
	if err := decoder.Decode(&second); err == nil && len(second.Content) > 0 && !isNull(second.Content[0]) {
		return nil, &Problem{Line: second.Line, Message: "a second document starts here; a file holds one model"}
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, s.syntaxProblem(err)
	}
	var e expander
	s.document = e.expand(s.document, 0)
	return s, e.problem
}

func tooManyValues(line int) *Problem {
	return &Problem{Line: line, Message: fmt.Sprintf("the file holds more than the limit of %d values, aliases included", maxValues)}
}

// typography undoes what word processors and web pages do to pasted text.
var typography = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "", "\u200b", "", "\u00a0", " ", "\u2212", "-", "\x1a", "")

// codeFence matches the lines round a block copied from Markdown.
var codeFence = regexp.MustCompile("(?m)^```[a-z]* *$")

// plainText decodes UTF-8, UTF-16 or Windows-1252, and ends every line with a line feed.
func plainText(data []byte) string {
	var decoded []byte
	var err error
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[0] != 0 && data[1] == 0:
		decoded, err = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0 && data[1] != 0:
		decoded, err = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	case !utf8.Valid(data):
		decoded, err = charmap.Windows1252.NewDecoder().Bytes(data)
	}
	if decoded == nil || err != nil {
		decoded = data // the YAML parser names what is wrong with it
	}
	return codeFence.ReplaceAllString(typography.Replace(string(decoded)), "")
}

var linePrefix = regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?`)

// splitLine separates the line number from a message of the YAML library.
func splitLine(message string) (int, string) {
	match := linePrefix.FindStringSubmatch(message)
	line, _ := strconv.Atoi(match[1]) // 0 where there is none
	return line, message[len(match[0]):]
}

func (s *source) syntaxProblem(err error) *Problem {
	line, message := splitLine(err.Error())
	for i := max(line-1, 0); i < min(line+2, len(s.lines)); i++ {
		if strings.HasPrefix(strings.TrimLeft(s.lines[i], " "), "\t") {
			return &Problem{Line: i + 1, Message: "the line is indented with a tab; YAML needs spaces"}
		}
	}
	return &Problem{Line: line, Message: "not valid YAML: " + message}
}

// expander copies a tree, giving each use of an alias its own nodes so that they
// can learn different values.
type expander struct {
	count, bytes int
	problem      *Problem
}

func (e *expander) expand(node *yaml.Node, depth int) *yaml.Node {
	e.count, e.bytes = e.count+1, e.bytes+len(node.Value)+len(node.HeadComment)+len(node.LineComment)+len(node.FootComment)
	switch {
	case e.problem != nil:
	case e.count > maxValues:
		e.problem = tooManyValues(node.Line)
	case e.bytes > maxFileBytes:
		e.problem = &Problem{Line: node.Line, Message: fmt.Sprintf("with its aliases expanded the file is larger than the limit of %d MiB", maxFileBytes>>20)}
	case depth > maxNesting:
		e.problem = &Problem{Line: node.Line, Message: fmt.Sprintf("nested deeper than the limit of %d levels", maxNesting)}
	}
	if e.problem != nil {
		return new(yaml.Node)
	}
	if node.Kind == yaml.AliasNode {
		copied := e.expand(node.Alias, depth)
		copied.Line, copied.HeadComment, copied.LineComment, copied.FootComment = node.Line, node.HeadComment, node.LineComment, node.FootComment
		return copied
	}
	copied := *node
	copied.Anchor, copied.Content = "", nil
	for _, child := range node.Content {
		if e.problem == nil {
			copied.Content = append(copied.Content, e.expand(child, depth+1))
		}
	}
	switch {
	case e.problem != nil:
	case node.Kind == yaml.MappingNode:
		copied.Content = merge(copied.Content)
	case node.Kind == yaml.SequenceNode && node.Style&yaml.FlowStyle != 0:
		copied.Content = rejoinCalls(copied.Content)
	}
	return &copied
}

// merge applies YAML's "<<" keys.
func merge(pairs []*yaml.Node) []*yaml.Node {
	var own, inherited []*yaml.Node
	taken := map[string]bool{}
	for pair := range slices.Chunk(pairs, 2) {
		parents := pair[1:]
		if pair[1].Kind == yaml.SequenceNode {
			parents = pair[1].Content
		}
		if pair[0].Tag != "!!merge" || slices.ContainsFunc(parents, func(n *yaml.Node) bool { return n.Kind != yaml.MappingNode }) {
			own, taken[pair[0].Value] = append(own, pair...), true
			continue
		}
		for _, parent := range parents {
			inherited = append(inherited, parent.Content...)
		}
	}
	for pair := range slices.Chunk(inherited, 2) {
		if !taken[pair[0].Value] {
			own, taken[pair[0].Value] = append(own, pair...), true
		}
	}
	return own
}

// rejoinCalls mends [atan2(y, x)], which YAML splits at the comma.
func rejoinCalls(items []*yaml.Node) []*yaml.Node {
	var joined []*yaml.Node
	open := 0
	for _, item := range items {
		plain := item.Kind == yaml.ScalarNode && item.Style == 0
		if open > 0 && plain && len(joined[len(joined)-1].Value) < 1<<13 {
			joined[len(joined)-1].Value += ", " + item.Value
		} else {
			joined, open = append(joined, item), 0
		}
		if plain {
			open += strings.Count(item.Value, "(") - strings.Count(item.Value, ")")
		}
	}
	return joined
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }
