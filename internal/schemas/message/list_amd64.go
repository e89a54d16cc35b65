//go:build !purego

package message

import (
	"math"
	"slices"
	"strings"

	"golang.org/x/sys/cpu"
)

// vectorList has a list's prefixes as the assembly takes them. It is nil where that cannot run.
type vectorList []prefix

type prefix struct {
	text   [31]byte
	length uint8
}

func newVectorList(prefixes []string) (l vectorList) {
	if !cpu.X86.HasAVX2 || !cpu.X86.HasFMA {
		return nil
	}
	for _, text := range prefixes {
		var p prefix
		if p.length = uint8(copy(p.text[:], text)); int(p.length) < len(text) {
			return nil
		}
		l = append(l, p)
	}
	return l
}

// append writes values up to the first that is not in shortest's range.
func (l vectorList) append(dst []byte, first int, values []float64) (_ []byte, done int) {
	const mostAtOnce, roomEach = 16, 64
	for l != nil && done < len(values) && values[done] != 0 {
		count := min(len(values)-done, mostAtOnce)
		if cap(dst)-len(dst) < count*roomEach {
			dst = slices.Grow(dst, count*roomEach)
		}
		size, written := putFloats(&dst[:len(dst)+1][len(dst)], &values[done], &l[first+done:][:count][0], count, &kit)
		if dst, done = dst[:len(dst)+size], done+written; written < count {
			break
		}
	}
	return dst, done
}

//go:noescape
func putFloats(text *byte, values *float64, prefixes *prefix, count int, k *tools) (size, done int)

// tools holds the assembly's constants, each as a whole vector.
type tools struct {
	lanes, magnitude, exponent, least, beyond, halfGap, bias, log2, ones, lastLayout [4]uint64
	half, tenth, ten, e7, e8, perE8, per1e4, e4, per100, hundred, per10, ten16       [4]uint64
	// These have the upper halves of 10⁰ to 10⁷, and of two factors that make up 10⁰, 10⁸ and 10¹⁶.
	units, eights, sixteens [8]uint32
	// layouts go by the digits before the point, from −5, and then by sign.
	layouts [2 * 22]layout
}

// layout turns the first 16 of 17 digits into text.
type layout struct {
	shuffle, template [32]byte
	// lengths goes by the index of the last digit that is not zero. Those from 16 on all mean 16.
	lengths [64]byte
}

var kit = func() tools {
	word := func(w uint64) [4]uint64 { return [4]uint64{w, w, w, w} }
	float := func(v float64) [4]uint64 { return word(math.Float64bits(v)) }
	shorts := func(v uint64) [4]uint64 { return word(v * 0x0001000100010001) }
	powers := func(exponents ...int) (halves [8]uint32) {
		for i, exponent := range exponents {
			halves[i] = uint32(math.Float64bits(math.Pow10(exponent)) >> 32)
		}
		return halves
	}
	k := tools{
		lanes: [4]uint64{0, 1, 2, 3}, magnitude: word(1<<63 - 1), exponent: word(0x7ff << 52), least: float(1e-6), beyond: float(1 << 52),
		halfGap: float(0x1p-53), bias: word(1075), log2: word(315653), ones: word(1), lastLayout: word(22),
		half: float(0.5), tenth: float(0.1), ten: float(10), e7: float(1e7), e8: float(1e8), perE8: float(1e-8),
		per1e4: word(109951163), e4: word(1e4), per100: shorts(5243), hundred: shorts(100), per10: shorts(6554), ten16: shorts(10),
		units: powers(0, 1, 2, 3, 4, 5, 6, 7), eights: powers(0, 8, 8), sixteens: powers(0, 0, 8),
	}
	for i := range k.layouts {
		k.layouts[i] = newLayout(i/2-5, i%2)
	}
	return k
}()

func newLayout(whole, minus int) (l layout) {
	const digit = "d"
	pattern := strings.Repeat("-", minus) + "0." + strings.Repeat("0", max(0, -whole)) + strings.Repeat(digit, 17)
	if whole > 0 {
		pattern = pattern[:minus] + strings.Repeat(digit, whole) + "." + strings.Repeat(digit, 17-whole)
	}
	point, next := strings.IndexByte(pattern, '.'), 0
	for at, c := range []byte(pattern) {
		if l.shuffle[at], l.template[at] = 0x80, c; c == digit[0] {
			l.shuffle[at], l.template[at], l.lengths[next] = byte(next), '0', byte(max(at+1, point))
			next++
		}
	}
	for i := 17; i < len(l.lengths); i++ {
		l.lengths[i] = l.lengths[16]
	}
	return l
}
