// Package segment is the stored form of history: measurements in an Arrow IPC
// file that carries its own checksum.
package segment

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
)

// The stamp is the last part of the Arrow footer. Flatbuffers ignore bytes that
// follow them, so other readers see a plain file, while we find the stamp at a
// fixed distance from the end and can check the file before Arrow parses it.
const (
	version    = 1
	stampMagic = "KFHS"
	stampSize  = 56
	arrowMagic = "ARROW1"
	// endingSize covers the footer's length and the closing magic.
	endingSize = 4 + len(arrowMagic)

	// TailSize is how many bytes from the end of a file ParseSummary needs.
	TailSize = stampSize + endingSize
)

// ErrDamaged is the error for a file that is cut short or altered.
var ErrDamaged = errors.New("the file is damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Summary is what a file says of itself, so that it can be passed over unread.
type Summary struct {
	Rows int64
	// Columns is equal for files that have the same fields.
	Columns uint64
	// Newest is the latest time of a record, in Unix seconds rounded down.
	Newest int64
	// Arrived is the latest arrival of a record, in Unix milliseconds.
	Arrived int64
	// Written is when the last record entered history, in Unix milliseconds.
	Written int64
}

type stamp struct {
	Magic   [4]byte
	Version uint32
	Summary
	// FileSum covers all before the stamp; StampSum the rest of the file.
	FileSum, StampSum uint32
}

// seal adds the stamp to an Arrow file, and the end-of-stream mark that Arrow's
// Go writer leaves out but readers that go front to back need.
func seal(file []byte, summary Summary) []byte {
	end := len(file) - endingSize
	footerSize := binary.LittleEndian.Uint32(file[end:])
	file = slices.Insert(file[:end], end-int(footerSize), 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0)

	s := stamp{Magic: [4]byte([]byte(stampMagic)), Version: version, Summary: summary, FileSum: crc32.Checksum(file, castagnoli)}
	file, _ = binary.Append(file, binary.LittleEndian, s) // a stamp has a fixed size
	file = append(binary.LittleEndian.AppendUint32(file, footerSize+stampSize), arrowMagic...)
	tail := file[len(file)-TailSize:]
	binary.LittleEndian.PutUint32(tail[stampSize-4:], tailSum(tail))
	return file
}

func tailSum(tail []byte) uint32 {
	return crc32.Update(crc32.Checksum(tail[:stampSize-4], castagnoli), castagnoli, tail[stampSize:])
}

func parseStamp(file []byte) (s stamp, err error) {
	if len(file) < TailSize {
		return s, fmt.Errorf("%w: it has only %d bytes", ErrDamaged, len(file))
	}
	tail := file[len(file)-TailSize:]
	if _, err := binary.Decode(tail, binary.LittleEndian, &s); err != nil {
		return s, err
	}
	switch {
	case string(s.Magic[:]) != stampMagic:
		return s, fmt.Errorf("%w: it is cut short, or was not written by the smoother", ErrDamaged)
	case s.StampSum != tailSum(tail):
		return s, fmt.Errorf("%w: the checksum of its ending is wrong", ErrDamaged)
	case s.Version != version:
		return s, fmt.Errorf("the file has format version %d and this release reads %d: upgrade", s.Version, version)
	}
	return s, nil
}

// ParseSummary reads a file's summary from its last TailSize bytes or more.
func ParseSummary(tail []byte) (Summary, error) {
	s, err := parseStamp(tail)
	return s.Summary, err
}

// Verify checks every byte of a file.
func Verify(file []byte) error {
	s, err := parseStamp(file)
	if err == nil && s.FileSum != crc32.Checksum(file[:len(file)-TailSize], castagnoli) {
		return fmt.Errorf("%w: its checksum is wrong", ErrDamaged)
	}
	return err
}
