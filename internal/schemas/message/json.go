// Package message writes and reads what is published on the filtered, smoothed
// and rejected topics.
package message

import (
	"math"
	"strconv"
	"unicode/utf8"
)

// AppendFloat writes the shortest text that reads back exactly, or null for
// what JSON cannot hold.
func AppendFloat(dst []byte, value float64) []byte {
	switch size := math.Abs(value); {
	case size >= 1e-6 && size < 1e21 || size == 0:
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	case size <= math.MaxFloat64:
		return strconv.AppendFloat(dst, value, 'e', -1, 64)
	}
	return append(dst, "null"...)
}

// AppendString writes a JSON string. Bytes that are not UTF-8 become U+FFFD.
func AppendString(dst []byte, text string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r < ' ':
			dst = append(dst, '\\', 'u', '0', '0', hex[r>>4], hex[r&15])
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}
