package message

import (
	"encoding/binary"
	"math/bits"
	"time"
)

// AppendTime writes a time in UTC as time.RFC3339Nano does, but faster.
func AppendTime(dst []byte, t time.Time) []byte {
	t = t.UTC()
	year, month, day := t.Date()
	if year < 0 || year > 9999 {
		return t.AppendFormat(dst, time.RFC3339Nano)
	}
	hour, minute, second := t.Clock()
	nanos := uint64(t.Nanosecond())
	date := zeros | eightDigits(uint64(year*1e4+int(month)*100+day))
	hours := zeros | eightDigits(uint64(hour*1e5+minute*1e3+second*10)+nanos/1e8)

	dst = binary.LittleEndian.AppendUint64(dst, date&0xffffffff|'-'<<32|date>>32&0xffff<<40|'-'<<56)
	dst = binary.LittleEndian.AppendUint64(dst, date>>48|'T'<<16|hours>>8&0xffff<<24|':'<<40|hours>>24&0xffff<<48)
	if nanos == 0 {
		return binary.LittleEndian.AppendUint32(dst, uint32(':'|hours>>40&0xffff<<8|'Z'<<24))
	}
	rest := eightDigits(nanos % 1e8)
	dst = append(binary.LittleEndian.AppendUint32(dst, uint32(':'|hours>>40&0xffff<<8|'.'<<24)), byte(hours>>56))
	dst = binary.LittleEndian.AppendUint64(dst, zeros|rest)
	return append(dst[:len(dst)-bits.LeadingZeros64(rest)/8], 'Z')
}
