//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// This finds the digits that shortest does, for four values at once. It works in floats,
// in which a value times 10^decimals is exactly high + low.

#define DOWN $9
#define NEAREST $8
#define LESS $1
#define NOT_LESS $13

// SPLIT sets quotient to ⌊n / divisor⌋ and n to the remainder, for whole n below 2³⁰.
#define SPLIT(n, quotient, divisor, reciprocal) \
	VADDPD tools_half(R8), n, quotient; \
	VMULPD reciprocal(R8), quotient, quotient; \
	VROUNDPD DOWN, quotient, quotient; \
	VFNMADD231PD divisor(R8), quotient, n

// SPREAD turns whole floats below 10⁸ into eight digits, the first lowest.
#define SPREAD(n, high, product) \
	VADDPD tools_beyond(R8), n, n; \
	VPMULUDQ tools_per1e4(R8), n, high; \
	VPSRLQ $40, high, high; \
	VPMULUDQ tools_e4(R8), high, product; \
	VPSUBD product, n, n; \
	VPSLLQ $32, n, n; \
	VPOR high, n, n; \
	VPMULHUW tools_per100(R8), n, high; \
	VPSRLW $3, high, high; \
	VPMULLW tools_hundred(R8), high, product; \
	VPSUBW product, n, n; \
	VPSLLD $16, n, n; \
	VPOR high, n, n; \
	VPMULHUW tools_per10(R8), n, high; \
	VPMULLW tools_ten16(R8), high, product; \
	VPSUBW product, n, n; \
	VPSLLW $8, n, n; \
	VPOR high, n, n

// The frame has, for each of 16 values, 16 digits, the 17th shifted left by 16, and the
// offset of a layout, which is negative for a value out of range.
#define DIGITS 0
#define TAILS 256
#define LAYOUTS 384

// func putFloats(text *byte, values *float64, prefixes *prefix, count int, k *tools) (size, done int)
TEXT ·putFloats(SB), 0, $512-56
	MOVQ values+8(FP), SI
	MOVQ count+24(FP), CX
	MOVQ k+32(FP), R8
	VPBROADCASTQ count+24(FP), Y14
	VPCMPEQQ Y13, Y13, Y13
	VPSLLQ $2, Y13, Y12
	XORQ AX, AX

four:
	// Y0 = the magnitudes, Y1 = the signs, and Y2 = which are out of range.
	VPCMPGTQ tools_lanes(R8), Y14, Y0
	VPADDQ Y12, Y14, Y14
	VMASKMOVPD (SI)(AX*8), Y0, Y0
	VPSRLQ $63, Y0, Y1
	VPAND tools_magnitude(R8), Y0, Y0
	VPAND tools_exponent(R8), Y0, Y3
	VPCMPEQQ Y0, Y3, Y2
	VCMPPD NOT_LESS, tools_least(R8), Y0, Y4
	VCMPPD LESS, tools_beyond(R8), Y0, Y5
	VPAND Y4, Y5, Y4
	VPANDN Y4, Y2, Y2
	VPAND Y2, Y0, Y0
	VPAND Y2, Y3, Y3
	VPXOR Y13, Y2, Y2

	// Y4 = decimals, Y5 = 10^decimals, and Y3 = half the gap between floats, so scaled.
	VPSRLQ $52, Y3, Y5
	VMOVDQU tools_bias(R8), Y4
	VPSUBQ Y5, Y4, Y4
	VPMULUDQ tools_log2(R8), Y4, Y4
	VPSRLQ $20, Y4, Y4
	VPADDQ tools_ones(R8), Y4, Y4
	VPSRLQ $3, Y4, Y7
	VPERMD tools_units(R8), Y4, Y5
	VPERMD tools_eights(R8), Y7, Y6
	VPERMD tools_sixteens(R8), Y7, Y7
	VPSLLQ $32, Y5, Y5
	VPSLLQ $32, Y6, Y6
	VPSLLQ $32, Y7, Y7
	VMULPD Y6, Y5, Y5
	VMULPD Y7, Y5, Y5
	VMULPD tools_halfGap(R8), Y3, Y3
	VMULPD Y5, Y3, Y3

	// The scaled value is Y7 × 10⁸ + Y6 + Y0. Y8 = Y6 + Y0 rounded, halves to even.
	VMULPD Y5, Y0, Y6
	VFMSUB213PD Y6, Y5, Y0
	VMULPD tools_perE8(R8), Y6, Y7
	VROUNDPD DOWN, Y7, Y7
	VFNMADD231PD tools_e8(R8), Y7, Y6
	VROUNDPD NEAREST, Y0, Y8
	VADDPD Y6, Y8, Y8

	// A multiple of ten within reach, below or above, takes its place.
	VROUNDPD DOWN, Y0, Y5
	VSUBPD Y5, Y0, Y0
	VADDPD Y5, Y6, Y6
	SPLIT(Y6, Y5, tools_ten, tools_tenth)
	VMULPD tools_ten(R8), Y5, Y5
	VSUBPD Y6, Y3, Y9
	VCMPPD LESS, Y9, Y0, Y9
	VBLENDVPD Y9, Y5, Y8, Y8
	VMOVUPD tools_ten(R8), Y9
	VADDPD Y9, Y5, Y5
	VSUBPD Y6, Y9, Y9
	VSUBPD Y3, Y9, Y9
	VCMPPD LESS, Y0, Y9, Y9
	VBLENDVPD Y9, Y5, Y8, Y8
	SPLIT(Y8, Y5, tools_e8, tools_perE8)
	VADDPD Y5, Y7, Y7

	// Y3 = which have just 16 digits. The others move one along, and leave the 17th in Y6.
	VCMPPD LESS, tools_e8(R8), Y7, Y3
	VMOVAPD Y7, Y0
	VMOVAPD Y8, Y6
	SPLIT(Y0, Y5, tools_ten, tools_tenth)
	SPLIT(Y6, Y9, tools_ten, tools_tenth)
	VFMADD231PD tools_e7(R8), Y0, Y9
	VBLENDVPD Y3, Y7, Y5, Y7
	VBLENDVPD Y3, Y8, Y9, Y8
	VANDNPD Y6, Y3, Y6
	VADDPD tools_beyond(R8), Y6, Y6
	VPSLLQ $16, Y6, Y6
	VMOVDQU Y6, TAILS(SP)(AX*8)

	VPADDQ tools_lastLayout(R8), Y3, Y3
	VPSUBQ Y4, Y3, Y3
	VPADDQ Y3, Y3, Y3
	VPADDQ Y1, Y3, Y3
	VPSLLQ $7, Y3, Y3
	VPOR Y2, Y3, Y3
	VMOVDQU Y3, LAYOUTS(SP)(AX*8)

	SPREAD(Y7, Y0, Y1)
	SPREAD(Y8, Y2, Y3)
	VPUNPCKLQDQ Y8, Y7, Y0
	VPUNPCKHQDQ Y8, Y7, Y1
	LEAQ (AX)(AX*1), BX
	VMOVDQU X0, DIGITS(SP)(BX*8)
	VMOVDQU X1, (DIGITS+16)(SP)(BX*8)
	VEXTRACTI128 $1, Y0, (DIGITS+32)(SP)(BX*8)
	VEXTRACTI128 $1, Y1, (DIGITS+48)(SP)(BX*8)
	ADDQ $4, AX
	CMPQ AX, CX
	JLT four

	MOVQ text+0(FP), DI
	MOVQ prefixes+16(FP), SI
	LEAQ DIGITS(SP), R9
	VPXOR X2, X2, X2
	XORQ AX, AX

one:
	MOVQ LAYOUTS(SP)(AX*8), BX
	TESTQ BX, BX
	JLT end
	LEAQ tools_layouts(R8)(BX*1), BX
	VMOVDQU (SI), Y0
	VMOVDQU Y0, (DI)
	MOVBLZX prefix_length(SI), DX
	ADDQ DX, DI

	VBROADCASTI128 (R9), Y0
	VPSHUFB layout_shuffle(BX), Y0, Y1
	VPOR layout_template(BX), Y1, Y1
	VMOVDQU Y1, (DI)
	MOVBLZX (TAILS+2)(SP)(AX*8), R10
	MOVBLZX (layout_lengths+16)(BX), DX
	ADDL $'0', R10
	MOVB R10, -1(DI)(DX*1)

	VPCMPGTB X2, X0, X0
	VPMOVMSKB X0, DX
	ORL TAILS(SP)(AX*8), DX
	BSRL DX, DX
	MOVBLZX layout_lengths(BX)(DX*1), DX
	ADDQ DX, DI

	ADDQ $prefix__size, SI
	ADDQ $16, R9
	INCQ AX
	CMPQ AX, CX
	JLT one

end:
	SUBQ text+0(FP), DI
	MOVQ DI, size+40(FP)
	MOVQ AX, done+48(FP)
	VZEROUPPER
	RET
