package output

import (
	"io"
	"math"
	"strings"

	"github.com/kalmanflow/kalmanflow/internal/pipeline/input/cell"
	"github.com/kalmanflow/kalmanflow/internal/schemas/message"
)

// textWriter writes a line per row.
type textWriter struct {
	to io.Writer
	// header waits for the first block, so that a failed start writes nothing.
	header    []byte
	appendRow func(dst []byte, l *label, cells []float64) []byte
}

func (w *textWriter) Prepare(b *Block) {
	b.text = b.text[:0]
	for i := range b.labels {
		if l := &b.labels[i]; l.status != "" {
			b.text = w.appendRow(b.text, l, b.cells(i))
		}
	}
}

func (w *textWriter) Write(b *Block) error {
	if err := w.writeHeader(); err != nil {
		return err
	}
	_, err := w.to.Write(b.text)
	return err
}

func (w *textWriter) Close() error { return w.writeHeader() }

func (w *textWriter) writeHeader() error {
	if w.header == nil {
		return nil
	}
	_, err := w.to.Write(w.header)
	w.header = nil
	return err
}

func newCSVWriter(to io.Writer, table *Table) *textWriter {
	var header []byte
	for _, name := range table.header() {
		header = append(appendCSVText(header, name), ',')
	}
	header[len(header)-1] = '\n'
	return &textWriter{to: to, header: header, appendRow: func(dst []byte, l *label, cells []float64) []byte {
		dst = append(appendCSVText(dst, l.entity), ',')
		dst = append(message.AppendTime(dst, l.time), ',')
		for _, value := range cells {
			dst = append(appendCSVNumber(dst, value), ',')
		}
		if len(table.outcomes) > 0 {
			dst = append(appendCSVText(dst, table.outcomes[l.likeliest]), ',')
		}
		return append(append(dst, l.status...), '\n')
	}}
}

func appendCSVNumber(dst []byte, value float64) []byte {
	switch {
	case value-value == 0:
		return message.AppendFloat(dst, value)
	case math.IsInf(value, 1):
		return append(dst, "inf"...)
	case math.IsInf(value, -1):
		return append(dst, "-inf"...)
	}
	return dst
}

// appendCSVText also quotes what other tools take for a separator, a comment or padding.
func appendCSVText(dst []byte, text string) []byte {
	text = cell.GuardFormula(text)
	for i := range len(text) {
		switch c := text[i]; {
		case c == ',', c == '"', c == ';', c == '#', c < ' ', c == ' ' && (i == 0 || i == len(text)-1):
			return append(append(append(dst, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
		}
	}
	return append(dst, text...)
}

func newJSONWriter(to io.Writer, table *Table) *textWriter {
	keys := make([][]byte, len(table.numbers))
	for i, name := range table.numbers {
		keys[i] = append(message.AppendString([]byte{','}, name), ':')
	}
	return &textWriter{to: to, appendRow: func(dst []byte, l *label, cells []float64) []byte {
		dst = message.AppendString(append(dst, `{"entity":`...), l.entity)
		dst = append(message.AppendTime(append(dst, `,"time":"`...), l.time), '"')
		for i, value := range cells {
			dst = message.AppendFloat(append(dst, keys[i]...), value)
		}
		if len(table.outcomes) > 0 {
			dst = message.AppendString(append(dst, `,"likeliest":`...), table.outcomes[l.likeliest])
		}
		return append(append(append(dst, `,"status":"`...), l.status...), "\"}\n"...)
	}}
}
