package cell

import (
	"math"
	"math/big"
	"strconv"
)

// LocalTime is the layout for a stored time that has no zone.
const LocalTime = "2006-01-02T15:04:05.999999999"

// AppendFloat writes a stored float as the text of a Number cell. A float of 32
// bits reads as the decimal that it prints as, and a whole one has no exponent,
// since it may be an id.
func AppendFloat(dst []byte, value float64, bits int) []byte {
	if size := math.Abs(value); size >= 1e-6 && size < 1e21 || size == 0 {
		return strconv.AppendFloat(dst, value, 'f', -1, bits)
	}
	return strconv.AppendFloat(dst, value, 'e', -1, bits)
}

// AppendDecimal writes unscaled × 10^−scale as the text of a Number cell.
func AppendDecimal(dst []byte, unscaled *big.Int, scale int) []byte {
	if dst = unscaled.Append(dst, 10); scale != 0 {
		dst = strconv.AppendInt(append(dst, 'e'), -int64(scale), 10)
	}
	return dst
}
