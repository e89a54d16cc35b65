package message

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
)

// AppendFloat writes the shortest text that reads back exactly, or null for what
// JSON cannot hold.
func AppendFloat(dst []byte, value float64) []byte {
	const fractionBits = 1<<52 - 1
	switch size := math.Abs(value); {
	// Below a power of two the floats lie closer, which shortest does not allow for.
	case size >= 1e-6 && size < 1<<52 && math.Float64bits(size)&fractionBits != 0:
		if value < 0 {
			dst = append(dst, '-')
		}
		pattern := math.Float64bits(size)
		digits, decimals := shortest(pattern&fractionBits|1<<52, 1075-uint(pattern>>52))
		return appendDecimal(dst, digits, decimals)
	case size >= 1e-6 && size < 1e21 || size == 0:
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	case size <= math.MaxFloat64:
		return strconv.AppendFloat(dst, value, 'e', -1, 64)
	}
	return append(dst, "null"...)
}

var powersOfFive = func() (powers [23]uint64) {
	powers[0] = 1
	for i := 1; i < len(powers); i++ {
		powers[i] = 5 * powers[i-1]
	}
	return powers
}()

// shortest returns the decimal digits / 10^decimals that strconv would choose for
// mantissa / 2^exponent, with exponent from 1 to 72. Printing floats is most of
// the cost of a row, and in this range it needs only one exact product.
//
// The value is scaled by the power of ten that puts neighbouring floats between 1
// and 10 apart. At most one multiple of ten then rounds back to it, and is the
// shortest if it does. Otherwise the nearest integer is.
func shortest(mantissa uint64, exponent uint) (digits uint64, decimals uint) {
	decimals = exponent*315653>>20 + 1 // ⌈exponent · log₁₀ 2⌉
	shift := (exponent - decimals) & 63
	high, low := bits.Mul64(mantissa, powersOfFive[decimals])
	digits = high<<(63-shift)<<1 | low>>shift

	// Distances are in units of 1/one. The reach is odd and they are even, so no tie arises.
	one, reach := uint64(2)<<shift, powersOfFive[decimals]
	fraction := low << 1 & (one - 1)
	last := digits % 10
	switch aboveTen := last*one + fraction; {
	case aboveTen < reach:
		return digits - last, decimals
	case 10*one-aboveTen < reach:
		return digits - last + 10, decimals
	}
	return digits + (fraction+one/2-1+digits&1)>>(shift+1), decimals // halves go to even
}

// appendDecimal writes digits / 10^decimals, for 16 or 17 digits and up to 22 decimals.
func appendDecimal(dst []byte, digits uint64, decimals uint) []byte {
	var text [24]byte
	upper := digits / 1e8
	top := upper / 1e8
	binary.LittleEndian.PutUint64(text[0:], zeros|top<<56)
	binary.LittleEndian.PutUint64(text[8:], zeros|eightDigits(upper-top*1e8))
	binary.LittleEndian.PutUint64(text[16:], zeros|eightDigits(digits-upper*1e8))

	point, end := len(text)-int(decimals), len(text)
	for end > point && text[end-1] == '0' {
		end--
	}
	first := 8 - int(min(top, 1))
	dst = append(dst, text[min(first, point-1):point]...)
	if end == point {
		return dst
	}
	return append(append(dst, '.'), text[point:end]...)
}

// zeros turns the bytes of eightDigits into text.
const zeros = 0x3030303030303030

// eightDigits spreads a number below 10^8 over eight bytes, the first digit
// lowest, by halving it in all lanes at once.
func eightDigits(n uint64) uint64 {
	fours := n/10000 | n%10000<<32
	hundreds := fours * 10486 >> 20 & 0x0000007f0000007f
	twos := hundreds | (fours-100*hundreds)<<16
	tens := twos * 103 >> 10 & 0x000f000f000f000f
	return tens | (twos-10*tens)<<8
}
