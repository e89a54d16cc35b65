package expr

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
)

func resolve(name string, quoted bool) (Variable, error) {
	known := map[string]Variable{"x": {State, 0}, "y": {State, 1}, "g": {Parameter, 0}, "count": {Field, 0}, "gps.error": {Field, 1}}
	if quoted {
		known = map[string]Variable{"Speed (kn)": {Field, 0}}
	}
	if variable, found := known[name]; found {
		return variable, nil
	}
	return Variable{}, errors.New("unknown " + name)
}

func inputs(x, y float64) *Inputs {
	return &Inputs{Seconds: 0.5, States: []float64{x, y}, Parameters: []float64{10}, Fields: []float64{7, math.NaN()}}
}

func compile(t *testing.T, text string) *Expr {
	t.Helper()
	e, err := Compile(text, resolve)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return e
}

func TestValues(t *testing.T) {
	for text, want := range map[string]float64{
		"-x^2": -9, "(-x)^2": 9, "2^3^2": 512, "2^-1": 0.5, "2**3": 8, "-2^2": -4, "2*-x^2": -18, "1 - 2 - 3": -4, "1/2/4": 0.125,
		"dt^2/2": 0.125, "1e-3*g": 0.01, ".5 + x": 3.5, "010 + 1": 11, "count + 1": 8, "`Speed (kn)` * 2": 14, "+x": 3,
		"hypot(x, y)": 5, "atan2(1, 1)*4/pi": 1, "log(exp(2))": 2, "log10(1000)": 3, "log2(8)": 3, "pow(y, 0.5)": 2,
		"abs(-x)": 3, "sign(-y)": -1, "sign(0)": 0, "floor(-0.5)": -1, "ceil(0.5)": 1, "round(2.5)": 3, "mod(-1, 360)": 359, "7 % 4": 3,
		"min(x, y)": 3, "max(x, y)": 4, "x < y": 1, "x >= y": 0, "x == 3": 1, "x != 3": 0, "1 < x < 2": 0,
		"x > 0 and y > 9": 0, "x > 0 or y > 9": 1, "not (x > 0)": 0, "if(x < y, 1, 2)": 1, "x > y ? 1 : 2": 2,
		"let a = x + 1; a*a": 16, "(let x = 1; x) + x": 4, "let unused = y; x": 3,
		"missing(gps.error)": 1, "if(missing(gps.error), 5, gps.error)": 5, "not missing(gps.error) and gps.error > 1": 0,
		"gps.error > 1": math.NaN(), "if(gps.error > 1, 1, 2)": math.NaN(), "max(gps.error, 1)": math.NaN(),
	} {
		if got := compile(t, text).Eval(inputs(3, 4)); !(math.Abs(got-want) < 1e-14 || math.IsNaN(got) && math.IsNaN(want)) {
			t.Errorf("%s = %v, want %v", text, got, want)
		}
	}
}

func TestGradientOfEveryOperation(t *testing.T) {
	texts := []string{"-x*y", "x*x*x - y", "(x - 1)^3"}
	for operator := range binaryOperators {
		texts = append(texts, "(x*y) "+operator+" (y - x)")
	}
	for name, f := range functions {
		texts = append(texts, name+"("+strings.Join([]string{"x*y", "y - x", "x^2"}[:f.arguments], ", ")+")")
	}
	for _, text := range texts {
		e, got := compile(t, text), []float64{9, 9}
		e.Gradient(got, inputs(0.7, 0.9))
		want := fd.Gradient(nil, func(x []float64) float64 { return e.Eval(inputs(x[0], x[1])) }, []float64{0.7, 0.9}, &fd.Settings{Formula: fd.Central})
		for i := range want {
			if !(math.Abs(got[i]-want[i]) < 1e-7) {
				t.Errorf("%s: gradient %v, but differences give %v", text, got, want)
			}
		}
	}
}

func TestGradientStaysFiniteAtAwkwardPoints(t *testing.T) {
	for text, want := range map[string][2]float64{
		"sqrt(x^2 + y^2)": {}, "hypot(x, y)": {}, "atan2(y, x)": {}, "x^0": {}, "x^1": {1, 0},
		"if(x > 0, log(x), y)": {0, 1}, "y + sqrt(dt - 0.5)*x": {0, 1},
	} {
		var got [2]float64
		if compile(t, text).Gradient(got[:], inputs(0, 0)); got != want {
			t.Errorf("%s: gradient %v at the origin, want %v", text, got, want)
		}
	}
}

func TestLacks(t *testing.T) {
	for text, want := range map[string]bool{"x*count": false, "x*gps.error": true, "if(missing(gps.error), x, gps.error)": false} {
		if got := compile(t, text).Lacks(inputs(0, 0).Fields); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func sum(terms int) string {
	text := "x"
	for i := range terms {
		text += fmt.Sprintf("+%d*y", i)
	}
	return text
}

func TestNothingIsAllocated(t *testing.T) {
	for _, text := range []string{"x*sin(y)", sum(80)} {
		e, in, gradient := compile(t, text), inputs(1, 2), make([]float64, 2)
		if n := testing.AllocsPerRun(10, func() { e.Eval(in); e.Gradient(gradient, in) }); n != 0 {
			t.Errorf("%.20s allocates %v times", text, n)
		}
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		"": "ends too soon", "x +": "ends too soon", "2 x": "at character 3", "z": "unknown z", "sine(x)": `no function "sine"`,
		"atan2(x)": "takes 2", "[1, 2]": "only numbers", "x[0]": "only numbers", "1..9": `no operator ".."`, "now()": "no function",
		"map([1], #)": "no function", "x; y": "only numbers", sum(200): "256 operations", strings.Repeat("(", 5000): "4096 characters",
	} {
		if _, err := Compile(text, resolve); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for _, text := range []string{"-x^2", "if(x < y, sqrt(g), `Speed (kn)`)", "let a = gps.error; a ? 1 : dt", "x | abs()", "((1e308))*9"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e, err := Compile(text, resolve)
		if err != nil {
			return
		}
		gradient := []float64{9, 9}
		if e.Gradient(gradient, inputs(1, 2)); !e.Uses(State) && (gradient[0] != 0 || gradient[1] != 0) {
			t.Errorf("%q names no state, but has the gradient %v", text, gradient)
		}
	})
}
