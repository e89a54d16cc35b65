package message

import (
	"encoding/binary"
	"math/bits"
	"time"
)

// AppendTime writes a time in UTC as time.RFC3339Nano does, but faster.
func AppendTime(dst []byte, t time.Time) []byte {
	const yearZero, year10000 = -62167219200, 253402300800
	if t.Unix() < yearZero || t.Unix() >= year10000 {
		return t.UTC().AppendFormat(dst, time.RFC3339Nano)
	}
	seconds, nanos := uint64(t.Unix()-yearZero), uint64(t.Nanosecond())
	clock := seconds % 86400
	// Each minute and hour carries at 60, and its digits at 100.
	clock += 40*(clock/60) + 4000*(clock/3600)
	date, hours := zeros|eightDigits(civilDate(uint32(seconds/86400))), zeros|eightDigits(10*clock+nanos/1e8)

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

// civilDate turns days since the year 0 began into the number yyyymmdd. It counts
// from a March 400 years before, so that leap days come last in their cycles.
func civilDate(days uint32) uint64 {
	const daysIn400Years, daysIn4Years, beforeMarch = 146097, 1461, 60
	quarters := 4*(days+daysIn400Years-beforeMarch) + 3
	century, inCentury := quarters/daysIn400Years, quarters%daysIn400Years|3
	year, inYear := 100*century+inCentury/daysIn4Years-400, inCentury%daysIn4Years/4
	month := (5*inYear + 2) / 153 // from March on, five months have 153 days
	monthDay := 100*(month+3) + inYear - (153*month+2)/5 + 1
	if month >= 10 {
		monthDay += 10000 - 1200
	}
	return uint64(10000*year + monthDay)
}
