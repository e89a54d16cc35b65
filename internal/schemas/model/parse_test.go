package model

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const cart = `# A cart, près de Lyon.
name: cart
step: 1s

states: [x, v]
controls: [push]
parameters: {drag: {value: 0.9, min: 0, max: 1}}
motion:
  transition: [[1, dt], [0, drag]]
  control: [[0], [1]]
  noise: [0.1, 0.2] # per step

# One sensor.
sensors:
  - name: gps
    fields: [east]
    observation: [[1, 0]]
    noise: 4
prior: {mean: [0, 1], covariance: [[2, 1], [1, 3]]}
`

const door = `name: door
states: [open, shut]
controls: [action]
motion:
  probabilities:
    none: [[1, 0], [0, 1]]
    pull: [[1, 0], [0.7, 0.3]]
sensors:
  - {name: eye, fields: [seen], probabilities: {gap: [0.9, 0.2], wall: [0.1, 0.8]}}
`

const robot = `name: robot
grid: {wrap: true, map: [[0, 1, 0], [1, 1, 0]]}
motion: {kernel: [[0.1, 0.2, 0.7]]}
sensors:
  - {name: floor, fields: [left, below, right], window: [1, 3], accuracy: 0.9}
`

const sales = `name: sales
step: 1 month
components:
  - trend # grows
  - {kind: seasonal, period: 1 year, harmonics: 2}
  - {kind: arma, ar: [0.5], ma: [{fixed: 0.2}], noise: 2}
sensors:
  - {name: till, fields: [sold], noise: 1}
`

const ship = `name: ship
components: [track]
sensors:
  - {name: gps, fields: [lon, lat], noise: 25}
`

func parse(t *testing.T, text string) *Model {
	t.Helper()
	m, err := Parse("m.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// edit replaces pairs of texts, each of which must be there.
func edit(t *testing.T, text string, pairs ...string) string {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if !strings.Contains(text, pair[0]) {
			t.Fatalf("the model has no %q", pair[0])
		}
		text = strings.Replace(text, pair[0], pair[1], 1)
	}
	return text
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestMatricesAndDefaults(t *testing.T) {
	m := parse(t, cart)
	transition := make([]float64, 4)
	m.Motion.Transition.Eval(transition, &Scope{Seconds: 3})
	same(t, "transition", transition, []float64{1, 3, 0, 0.9})
	same(t, "noise", m.Motion.Noise.Data, []float64{0.1, 0, 0, 0.2})
	same(t, "shapes", []Shape{m.Motion.Noise.Shape, m.Sensors[0].Noise.Shape, m.Prior.Covariance.Shape}, []Shape{Diagonal, Scalar, Full})
	same(t, "fields", []string{m.Layout.Fields[0].Name, m.Layout.Fields[1].Name}, []string{"east", "push"})
	same(t, "kind", m.Filter.Kind, Kalman)
	same(t, "learn", m.Learn, []string{"motion.noise", "sensors.gps.noise"})
	same(t, "max_future", m.MaxFuture, 24*time.Hour+time.Second)

	same(t, "learn", parse(t, cart+"learn: []").Learn, nil)
	same(t, "learn", parse(t, edit(t, cart, "noise: 4", "noise: error^2")).Learn, []string{"motion.noise"})
	same(t, "learn", parse(t, door+"learn: [motion.probabilities]").Learn, []string{"motion.probabilities.none", "motion.probabilities.pull"})
	same(t, "learn", parse(t, sales).Learn, []string{"motion.noise", "sensors.till.noise", "parameters.arma_ar1"})
	same(t, "kind", parse(t, edit(t, cart, "noise: 4", "noise: 4\n    degrees_of_freedom: 3")).Filter.Kind, Particle)
	same(t, "categories", parse(t, door).Layout.Fields[1].Categories, []string{"none", "pull"})
	same(t, "grid", parse(t, robot).Grid.Columns, 3)
}

func TestEquationsAndTheirJacobian(t *testing.T) {
	m := parse(t, edit(t, cart, "observation: [[1, 0]]", "equations: [atan2(v, x) + e*x]\n    noise_inputs: [e]"))
	same(t, "kind", m.Filter.Kind, Extended)
	equations, got, scope := &m.Sensors[0].Equations, make([]float64, 3), &Scope{States: []float64{2, 0, 0}}
	equations.Jacobian(got, scope)
	same(t, "Jacobian", got, []float64{0, 0.5, 2})
	if n := testing.AllocsPerRun(10, func() { equations.Eval(got, scope); equations.Jacobian(got, scope) }); n != 0 {
		t.Errorf("evaluating allocates %v times", n)
	}
}

func TestMixedPrior(t *testing.T) {
	m := parse(t, edit(t, cart, "prior: {", "prior: {diffuse: [x], "))
	same(t, "kinds", m.Prior.Kinds, []PriorKind{Diffuse, Known})
	same(t, "covariance", m.Prior.Covariance.Data, []float64{0, 0, 0, 3})
	same(t, "kinds", parse(t, sales).Prior.Kinds[5:], []PriorKind{Diffuse, Stationary, Stationary})
}

func TestFaultsNameTheirLineAndCause(t *testing.T) {
	for _, c := range []struct{ model, from, to, want string }{
		{cart, "transition", "transiton", `:9: motion: unknown key "transiton"; did you mean "transition"?`},
		{cart, "noise: 4", "R: 4", `:18: sensors.gps: unknown key "R"; did you mean "noise"?`},
		{cart, "    noise: 4\n", "", `:15: sensors.gps: needs "noise"`},
		{cart, "noise: 4", "noise: 4\n    noise: 5", ":19: sensors.gps.noise: is already given on line 18"},
		{cart, "noise: 4", "noise: -4", ":18: sensors.gps.noise: a variance cannot be negative"},
		{cart, "noise: 4", "noise: .nan", ":18: sensors.gps.noise: .nan is not a finite number"},
		{cart, "noise: 4", "noise: 1e999", "is not a finite number"},
		{cart, "noise: 4", "noise: 1/0", "not a finite number"},
		{cart, "noise: 4", "noise: 0,5", "write numbers with a decimal point"},
		{cart, "noise: 4", "noise: v^2", "v is a state, which only equations can name"},
		{cart, "noise: 4", "noise: {fixd: 4}", `did you mean "fixed"?`},
		{cart, "[0.1, 0.2]", "[0.1]", ":11: motion.noise: needs 2 variances, one per state, but has 1"},
		{cart, "[[1, 0]]", "[[1, 0, 0]]", ":17: sensors.gps.observation: needs 2 columns, one per state, but has 3"},
		{cart, "[[2, 1], [1, 3]]", "[[2, 1], [0, 3]]", ":19: prior.covariance: is not symmetric"},
		{cart, "[[2, 1], [1, 3]]", "[[1e-20, 1], [1, 1e19]]", "is not positive semi-definite"},
		{cart, "[[2, 1], [1, 3]]", "[[2*dt, 1], [0, 3]]", "is not symmetric"},
		{cart, "drag]]", "drag +]]", `:9: motion.transition: cannot read "drag +"`},
		{cart, "value: 0.9", "value: 2", ":7: parameters.drag: 2 is outside its bounds, 0 to 1"},
		{cart, "controls: [push]\n", "", "motion.control: needs a top-level list of controls"},
		{cart, "  control:", "  drift: [[0, 0], [0, 0]]\n  control:", `motion.drift: cannot be given together with "transition"`},
		{cart, "[x, v]", "[x, x]", `:5: states: "x" is listed twice`},
		{cart, "[x, v]", "[x, x_sd]", `the output already has a column "x_sd"`},
		{cart, "name: cart", "name: my cart", ":2: name: \"my cart\" starts the names of Kafka topics"},
		{cart, "step: 1s", "step: 5", `:3: step: "5" is not a length of time`},
		{cart, "step: 1s", "step: 0s", "must be above zero"},
		{cart, "step: 1s", "time_zone: Mars/Olympus", ":3: time_zone: unknown zone"},
		{cart, "step: 1s", "filter: {kind: unscneted}", `did you mean "unscented"?`},
		{cart, "step: 1s", "filter: {particles: 9}", "is a setting of the particle filter"},
		{cart, "step: 1s", "filter: {kind: multiple_model}", "needs modes"},
		{cart, "step: 1s", "gate: {probability: 99}", "must lie between 0 and 1"},
		{cart, "step: 1s", "learn: [sensors.gsp.noise]", `did you mean "sensors.gps.noise"?`},
		{cart, "step: 1s", "learn: [motion.offset]", "gives no starting value"},
		{cart, "step: 1s", "learning:\n  scop: entity", `:4: learning: unknown key "scop"`},
		{cart, "step: 1s", "learning:\n  scope: all", ":4: learning.scope: "},
		{cart, "step: 1s", "input: {header_line: x}", "input.header_line: must be a whole number"},
		{cart, "step: 1s", "input:\n  missing:\n    '*': [-9]\n    East: [511]", `:6: input.missing.East: the model reads no field "East"; did you mean "east"?`},
		{cart, "step: 1s", "input: {fields: {'*': x}}", `:3: input.fields.*: the model reads no field`},
		{cart, "step: 1s", "columns: {time: east}", "cannot also be a field"},
		{cart, "  control:", "\tcontrol:", ":10: the line is indented with a tab"},
		{cart, "step: 1s", "---", "a second document"},
		{door, "[0.7, 0.3]", "[0.7, 0.4]", ":7: motion.probabilities.pull: the probabilities in row 2 add up to 1.1, not 1"},
		{door, "[0.9, 0.2]", "[0.9, 0.1]", "probabilities in state 2 add up to 0.9"},
		{door, "name: door", "gate: {}", "no chi-square gate"},
		{robot, "[1, 3]", "[3, 3]", "needs 9 fields"},
		{robot, "[0.1, 0.2, 0.7]", "[0.3, 0.7]", "odd number"},
		{sales, "- trend", "- trnd", `:4: components.kind: unknown value "trnd"; did you mean "trend"?`},
		{sales, "harmonics: 2", "harmonics: 7", ":5: components.seasonal.harmonics: must be from 1 to 6"},
		{sales, "1 year, harmonics: 2", "7.5", "add harmonics"},
		{sales, "step: 1 month\n", "", "an ARMA component needs the model to have a step"},
		{sales, "- trend", "- trend\n  - level", `there is already a state "level"`},
		{sales, "[sold]", "[sold, returned]", `nothing is known of "sold"`},
		{sales, "name: sales", "filter: particle", "the particle filter needs a prior"},
		{ship, "[lon, lat]", "[lon]", "reads both latitude and longitude"},
	} {
		_, err := Parse("m.yaml", []byte(edit(t, c.model, c.from, c.to)))
		if e, ok := errors.AsType[*Error](err); !ok || len(e.Problems) != 1 || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: want one problem, with %q; got:\n%v", c.to, c.want, err)
		}
	}
}

func TestAllFaultsComeAtOnce(t *testing.T) {
	_, err := Parse("m.yaml", []byte(edit(t, cart, "noise: 4", "noise: -4", "step:", "stpe:", "[0.1, 0.2]", "[1, 2, 3]", "mean: [0, 1]", "mean: [0]")))
	var lines []int
	if e, ok := errors.AsType[*Error](err); ok {
		for _, p := range e.Problems {
			lines = append(lines, p.Line)
		}
	}
	same(t, "lines", lines, []int{3, 11, 18, 19})
}

func TestCorrelationsThatContradictOneAnother(t *testing.T) {
	model := func(r float64) []byte {
		return fmt.Appendf(nil, "components: [{kind: constant_acceleration}]\nsensors: {fields: x, noise: 1}\n"+
			"prior: {covariance: [[1, %[1]v, %[1]v], [%[1]v, 1, %[1]v], [%[1]v, %[1]v, 1]]}", r)
	}
	// The eigenvalues are 1 + 2r and, twice, 1 − r.
	for r, valid := range map[float64]bool{-0.5: true, 1: true, -0.50001: false} {
		if _, err := Parse("m.yaml", model(r)); (err == nil) != valid {
			t.Errorf("correlation %v: %v", r, err)
		}
	}
}

func TestLimits(t *testing.T) {
	names := func(format string, count int) string {
		var text strings.Builder
		for i := range count {
			fmt.Fprintf(&text, format, i)
		}
		return text.String()
	}
	bomb := "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]\n"
	for i := range 11 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 10))
	}
	sensors := func(count int) string {
		return "components: [level]\nsensors:\n" + names("- {name: s%d, fields: [z], noise: 1}\n", count)
	}
	same(t, "sensors", len(parse(t, sensors(64)).Sensors), 64)
	for want, texts := range map[string][]string{
		"limit of 4 MiB":         {strings.Repeat("#", maxFileBytes+1), "a: &a " + strings.Repeat("x", 4000) + "\nb: [" + strings.Repeat("*a, ", 2000) + "]"},
		"limit of 300000 values": {bomb, "a: [" + strings.Repeat("1,", 1<<20) + "]"},
		"limit of 16 levels":     {"a: " + strings.Repeat("[", 99) + strings.Repeat("]", 99), "a: &a [*a]"},
		"the limit is 512":       {edit(t, cart, "[x, v]", "["+names("s%d, ", 513)+"]")},
		"the limit is 64":        {sensors(65)},
		"limit of 512":           {edit(t, sales, "- trend", "- {kind: seasonal, period: 512}")},
		"entries in all":         {"components: [level]\nx: &f [" + names("z%d, ", 1000) + "]\nsensors:\n" + names("- {name: s%d, fields: *f, noise: 1}\n", 9)},
		"the file is empty":      {"", "# nothing"},
		"not a model file":       {"time,value\n1,2"},
	} {
		for _, text := range texts {
			if _, err := Parse("m.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("want %q, got %.300v", want, err)
			}
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	encode := func(text string, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	want := string(parse(t, cart).JSON())
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + cart,
		"CRLF":            strings.ReplaceAll(cart, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(cart, "\n", "\r"),
		"UTF-16 LE":       encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(cart)),
		"UTF-16 BE, bare": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(cart)),
		"Windows-1252":    encode(charmap.Windows1252.NewEncoder().String(cart)),
		"no-break spaces": strings.ReplaceAll(cart, " ", "\u00a0"),
		"document marks":  "---\n" + cart + "---\n",
		"a code fence":    "```yaml\n" + cart + "```\n",
		"JSON":            want,
		"JSON with tabs":  strings.NewReplacer("{", "{\n\t", ",", ",\n\t").Replace(want),
	} {
		same(t, name, string(parse(t, text).JSON()), want)
	}
}

func TestSteps(t *testing.T) {
	for text, want := range map[string]Step{
		"100ms": {Duration: 100 * time.Millisecond}, "1h30m": {Duration: 90 * time.Minute}, "5 min": {Duration: 5 * time.Minute},
		"1.5 days": {Duration: 36 * time.Hour}, "2 Weeks": {Duration: 14 * day}, "1 quarter": {Months: 3}, "0.5 years": {Months: 6},
	} {
		got, err := ParseStep(text)
		again, _ := ParseStep(got.String())
		if err != nil || got != want || again != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "5", "-1s", "1M", "1.5 months", "1 fortnight", "999999 days"} {
		if step, err := ParseStep(text); err == nil {
			t.Errorf("%q was read as %v", text, step)
		}
	}
	same(t, "a year", math.Round(Step{Months: 12}.Seconds()/8.64), 3652425)
}
