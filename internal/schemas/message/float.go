package message

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"strconv"
)

// AppendFloat writes the shortest text that reads back exactly, or null for what
// JSON cannot hold. It may overwrite dst's spare capacity beyond that text.
func AppendFloat(dst []byte, value float64) []byte {
	const fractionBits = 1<<52 - 1
	pattern := math.Float64bits(value)
	switch size := math.Abs(value); {
	// Below a power of two the floats lie closer, which shortest does not allow for.
	case size >= 1e-6 && size < 1<<52 && pattern&fractionBits != 0:
		digits, decimals := shortest(pattern&fractionBits|1<<52, 1075-uint(pattern<<1>>53))
		if cap(dst)-len(dst) < decimalRoom {
			dst = slices.Grow(dst, decimalRoom)
		}
		text := (*[decimalRoom]byte)(dst[len(dst):][:decimalRoom])
		return dst[:len(dst)+putDecimal(text, uint(pattern>>63), digits, decimals)]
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
	aboveTen, ten := last*one+fraction, digits-last
	digits += (fraction + one/2 - 1 + digits&1) >> ((shift + 1) & 63) // halves go to even
	if aboveTen < reach {
		digits = ten
	}
	if 10*one-aboveTen < reach {
		digits = ten + 10
	}
	return digits, decimals
}

const decimalRoom = 36

// putDecimal writes digits / 10^decimals, for 16 or 17 digits and up to 22 decimals,
// after so many minus signs, and returns the length. It stores whole words and
// avoids branches, since signs and sizes cannot be predicted.
func putDecimal(room *[decimalRoom]byte, minus uint, digits uint64, decimals uint) int {
	room[0] = '-'
	text := (*[decimalRoom - 2]byte)(room[minus&1:])
	whole := 17 - decimals
	if tenfold := 10 * digits; digits < 1e16 {
		digits, whole = tenfold, whole-1
	}
	// A value below 1 gets leading zeros, of which one stands before the point.
	leading := (1 - whole) &^ uint(int(1-whole)>>63) & 7
	point := (whole + leading) & 31

	// The digits go where the decimals belong, and then those before the point move left.
	upper := digits / 1e8
	first := upper / 1e8
	middle, last := eightDigits(upper-first*1e8), eightDigits(digits-upper*1e8)
	text[1+leading] = '0' + byte(first)
	binary.LittleEndian.PutUint64(text[2+leading:], zeros|middle)
	binary.LittleEndian.PutUint64(text[10+leading:], zeros|last)
	if point < 8 {
		head := zeros | (first|middle<<8)<<(8*leading)
		binary.LittleEndian.PutUint64(text[:], head+255*(head>>(8*point)<<(8*point)))
	} else {
		for i := range point {
			text[i] = text[i+1]
		}
	}
	text[point] = '.'

	end := leading + 11 + uint(bits.Len64(last|1)-1)/8
	if last == 0 {
		end = leading + 2 + uint(bits.Len64(middle)+7)/8
	}
	if end <= point+1 {
		end = point
	}
	return int(minus + end)
}

// zeros turns the bytes of eightDigits into text.
const zeros = 0x3030303030303030

// eightDigits spreads a number below 10^8 over eight bytes, the first digit
// lowest, by halving it in all lanes at once.
func eightDigits(n uint64) uint64 {
	fours := n + (1<<32-10000)*(n*109951163>>40)
	twos := fours + (1<<16-100)*(fours*10486>>20&0x0000007f0000007f)
	return bits.ReverseBytes64(twos + (1<<8-10)*(twos*103>>10&0x000f000f000f000f))
}
