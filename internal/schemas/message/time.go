package message

import (
	"encoding/binary"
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
	var d [24]byte
	binary.LittleEndian.PutUint64(d[0:], zeros|eightDigits(uint64(year*1e4+int(month)*100+day)))
	binary.LittleEndian.PutUint64(d[8:], zeros|eightDigits(uint64(hour*1e5+minute*1e3+second*10+t.Nanosecond()/1e8)))
	binary.LittleEndian.PutUint64(d[16:], zeros|eightDigits(uint64(t.Nanosecond()%1e8)))
	dst = append(dst, d[0], d[1], d[2], d[3], '-', d[4], d[5], '-', d[6], d[7], 'T', d[9], d[10], ':', d[11], d[12], ':', d[13], d[14])
	if t.Nanosecond() > 0 {
		dst = append(append(dst, '.'), d[15:]...)
		for dst[len(dst)-1] == '0' {
			dst = dst[:len(dst)-1]
		}
	}
	return append(dst, 'Z')
}
