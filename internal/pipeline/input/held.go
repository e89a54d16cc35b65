package input

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/kalmanflow/kalmanflow/internal/pipeline/input/cell"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

const heldInMemory = 8 << 20

// heldRows keeps rows to be read again, spilling to a temporary file so that
// looking ahead over a whole column takes constant memory.
type heldRows struct {
	// rest follows the held rows, unless it has already ended with end.
	rest rows
	end  error

	count   int
	buffer  []byte
	spill   *os.File
	replay  *bufio.Reader
	current []byte
	cells   []cell.Cell
}

// add appends the row's size, line and item, and then each cell's kind, size and
// text. A problem goes first, as two more cells.
func (h *heldRows) add(r *row) error {
	start := len(h.buffer)
	h.buffer = append(h.buffer, 0, 0, 0, 0)
	h.buffer = binary.AppendUvarint(binary.AppendUvarint(h.buffer, uint64(r.line)), uint64(r.item))
	var problem [2]cell.Cell
	if r.problem != nil {
		problem = [2]cell.Cell{cell.Of(string(r.problem.Reason)), cell.Of(r.problem.Detail)}
	}
	for _, cells := range [][]cell.Cell{problem[:], r.cells} {
		for _, c := range cells {
			h.buffer = append(binary.AppendUvarint(append(h.buffer, byte(c.Kind)), uint64(len(c.Text))), c.Text...)
		}
	}
	binary.LittleEndian.PutUint32(h.buffer[start:], uint32(len(h.buffer)-start-4))
	h.count++
	if len(h.buffer) < heldInMemory {
		return nil
	}
	var err error
	if h.spill == nil {
		h.spill, err = scratchFile()
	}
	if err == nil {
		_, err = h.spill.Write(h.buffer)
	}
	if err != nil {
		return fmt.Errorf("hold rows back: %w", err)
	}
	h.buffer = h.buffer[:0]
	return nil
}

func (h *heldRows) rewind() error {
	if h.spill == nil {
		h.replay = bufio.NewReader(bytes.NewReader(h.buffer))
		return nil
	}
	h.replay = bufio.NewReaderSize(io.MultiReader(h.spill, bytes.NewReader(h.buffer)), 1<<16)
	_, err := h.spill.Seek(0, io.SeekStart)
	return err
}

func (h *heldRows) next(r *row) error {
	if h.count == 0 && h.end != nil {
		return h.end
	} else if h.count == 0 {
		return h.rest.next(r)
	}
	h.count--
	size, err := h.replay.Peek(4)
	if err == nil {
		n := 4 + int(binary.LittleEndian.Uint32(size))
		h.current = slices.Grow(h.current[:0], n)[:n]
		_, err = io.ReadFull(h.replay, h.current)
	}
	if err != nil {
		return errors.New("read held rows back: " + err.Error()) // never to pass for the table's end
	}
	data := h.current[4:]
	number := func() int {
		n, size := binary.Uvarint(data)
		data = data[size:]
		return int(n)
	}
	*r = row{line: number(), item: number()}
	for h.cells = h.cells[:0]; len(data) > 0; {
		kind, size := cell.Kind(number()), number()
		h.cells, data = append(h.cells, cell.Cell{Text: data[:size], Kind: kind}), data[size:]
	}
	if r.cells = h.cells[2:]; h.cells[0].Kind != cell.Absent {
		r.problem = &record.Rejection{Reason: record.Reason(h.cells[0].Text), Detail: string(h.cells[1].Text)}
	}
	return nil
}

func (h *heldRows) close() {
	if h.spill != nil {
		h.spill.Close()
	}
}

// scratchFile returns a file without a name, which is gone once closed.
func scratchFile() (*os.File, error) {
	scratch, err := os.CreateTemp("", "kalmanflow-")
	if err != nil {
		return nil, err
	}
	return scratch, os.Remove(scratch.Name())
}
