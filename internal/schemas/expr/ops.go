package expr

import "math"

type op uint8

const (
	opConstant op = iota
	opVariable
	opAdd
	opSubtract
	opMultiply
	opDivide
	opPower
	opNegate
	opMod
	opSqrt
	opExp
	opLog
	opLog10
	opLog2
	opSin
	opCos
	opTan
	opAsin
	opAcos
	opAtan
	opAtan2
	opSinh
	opCosh
	opTanh
	opHypot
	opAbs
	opSign
	opFloor
	opCeil
	opRound
	opMin
	opMax
	opLess
	opAtMost
	opGreater
	opAtLeast
	opEqual
	opUnequal
	opAnd
	opOr
	opNot
	opIf
	opMissing
)

type function struct {
	op        op
	arguments int
}

var functions = map[string]function{
	"sqrt": {opSqrt, 1}, "exp": {opExp, 1}, "pow": {opPower, 2}, "hypot": {opHypot, 2},
	"log": {opLog, 1}, "ln": {opLog, 1}, "log10": {opLog10, 1}, "log2": {opLog2, 1},
	"sin": {opSin, 1}, "cos": {opCos, 1}, "tan": {opTan, 1},
	"asin": {opAsin, 1}, "acos": {opAcos, 1}, "atan": {opAtan, 1}, "atan2": {opAtan2, 2},
	"sinh": {opSinh, 1}, "cosh": {opCosh, 1}, "tanh": {opTanh, 1},
	"abs": {opAbs, 1}, "sign": {opSign, 1}, "mod": {opMod, 2},
	"floor": {opFloor, 1}, "ceil": {opCeil, 1}, "round": {opRound, 1},
	"min": {opMin, 2}, "max": {opMax, 2}, "if": {opIf, 3}, "missing": {opMissing, 1},
}

var binaryOperators = map[string]op{
	"+": opAdd, "-": opSubtract, "*": opMultiply, "/": opDivide, "^": opPower, "**": opPower, "%": opMod,
	"<": opLess, "<=": opAtMost, ">": opGreater, ">=": opAtLeast, "==": opEqual, "!=": opUnequal,
	"and": opAnd, "&&": opAnd, "or": opOr, "||": opOr,
}

// apply computes every operation but the four that forward does itself.
func (o op) apply(a, b, c float64) float64 {
	switch o {
	case opPower:
		if b == 2 {
			return a * a
		}
		return math.Pow(a, b)
	case opNegate:
		return -a
	case opMod:
		return a - float64(b*math.Floor(a/b)) // the conversion forbids fusing, so all machines agree
	case opSqrt:
		return math.Sqrt(a)
	case opExp:
		return math.Exp(a)
	case opLog:
		return math.Log(a)
	case opLog10:
		return math.Log10(a)
	case opLog2:
		return math.Log2(a)
	case opSin:
		return math.Sin(a)
	case opCos:
		return math.Cos(a)
	case opTan:
		return math.Tan(a)
	case opAsin:
		return math.Asin(a)
	case opAcos:
		return math.Acos(a)
	case opAtan:
		return math.Atan(a)
	case opAtan2:
		return math.Atan2(a, b)
	case opSinh:
		return math.Sinh(a)
	case opCosh:
		return math.Cosh(a)
	case opTanh:
		return math.Tanh(a)
	case opHypot:
		return math.Hypot(a, b)
	case opAbs:
		return math.Abs(a)
	case opSign:
		return sign(a)
	case opFloor:
		return math.Floor(a)
	case opCeil:
		return math.Ceil(a)
	case opRound:
		return math.Round(a)
	case opMin:
		return min(a, b)
	case opMax:
		return max(a, b)
	case opMissing:
		return number(math.IsNaN(a))
	case opIf:
		if math.IsNaN(a) {
			return a
		}
		if a != 0 {
			return b
		}
		return c
	}
	return o.decide(a, b)
}

// decide gives 1 or 0, and NaN where a missing value leaves the answer open.
func (o op) decide(a, b float64) float64 {
	switch {
	case o == opAnd && (a == 0 || b == 0):
		return 0
	case o == opOr && (math.Abs(a) > 0 || math.Abs(b) > 0):
		return 1
	case math.IsNaN(a) || math.IsNaN(b):
		return math.NaN()
	}
	switch o {
	case opLess:
		return number(a < b)
	case opAtMost:
		return number(a <= b)
	case opGreater:
		return number(a > b)
	case opAtLeast:
		return number(a >= b)
	case opEqual:
		return number(a == b)
	case opUnequal:
		return number(a != b)
	case opNot:
		return number(a == 0)
	}
	return number(o == opAnd)
}

// slopes returns the derivatives of the result by a and by b. Steps have slope
// zero, even at the jump.
func (o op) slopes(a, b, result float64) (byA, byB float64) {
	switch o {
	case opAdd:
		return 1, 1
	case opSubtract:
		return 1, -1
	case opMultiply:
		return b, a
	case opDivide:
		return 1 / b, -result / b
	case opPower:
		if b != 0 {
			byA = b * math.Pow(a, b-1)
		}
		if result != 0 {
			byB = result * math.Log(a)
		}
		return byA, byB
	case opNegate:
		return -1, 0
	case opMod:
		return 1, -math.Floor(a / b)
	case opSqrt:
		return 0.5 / result, 0
	case opExp:
		return result, 0
	case opLog:
		return 1 / a, 0
	case opLog10:
		return 1 / (a * math.Ln10), 0
	case opLog2:
		return 1 / (a * math.Ln2), 0
	case opSin:
		return math.Cos(a), 0
	case opCos:
		return -math.Sin(a), 0
	case opTan:
		return 1 + result*result, 0
	case opAsin:
		return 1 / math.Sqrt(1-a*a), 0
	case opAcos:
		return -1 / math.Sqrt(1-a*a), 0
	case opAtan:
		return 1 / (1 + a*a), 0
	case opAtan2:
		if r := math.Hypot(a, b); r != 0 {
			return b / r / r, -a / r / r
		}
	case opSinh:
		return math.Cosh(a), 0
	case opCosh:
		return math.Sinh(a), 0
	case opTanh:
		return 1 - result*result, 0
	case opHypot:
		if result != 0 {
			return a / result, b / result
		}
	case opAbs:
		return sign(a), 0
	case opMin, opMax:
		return number(result == a), number(result != a)
	}
	return 0, 0
}

func sign(x float64) float64 {
	if x == 0 || math.IsNaN(x) {
		return x
	}
	return math.Copysign(1, x)
}

func number(truth bool) float64 {
	if truth {
		return 1
	}
	return 0
}
