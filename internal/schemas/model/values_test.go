package model

import (
	"math"
	"strings"
	"testing"
)

func with(t *testing.T, m *Model, values Values) *Model {
	t.Helper()
	next, err := m.With(values)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func TestWritingBackKeepsCommentsAndShapes(t *testing.T) {
	m := parse(t, cart)
	next := with(t, m, Values{
		"motion.noise": {1e-8, 0, 0, 1. / 3}, "sensors.gps.noise": {5}, "parameters.drag": {0.5}, "prior.covariance": {2, -1, -1, 3},
	})
	same(t, "the file", string(next.YAML()), edit(t, cart,
		"[0.1, 0.2]", "[1.0e-08, 0.3333333333333333]", "noise: 4", "noise: 5", "0.9", "0.5", "[[2, 1], [1, 3]]", "[[2, -1], [-1, 3]]"))
	same(t, "the derived entry", next.Motion.Transition.At(1, 1), 0.5)
	same(t, "the original", string(m.YAML()), cart)
	same(t, "the original's entry", m.Motion.Transition.At(1, 1), 0.9)
	if json := string(next.JSON()); !strings.Contains(json, `"noise":[1.0e-08,0.3333333333333333]`) {
		t.Errorf("JSON is %s", json)
	}
}

func TestComponentsAreWrittenBackAsComponents(t *testing.T) {
	m := parse(t, sales)
	values := m.Learned()
	for i, group := range m.Motion.Noise.Free() {
		for _, index := range group {
			values["motion.noise"][index] = float64(i + 5)
		}
	}
	values["parameters.arma_ar1"][0] = -0.25
	same(t, "the file", string(with(t, m, values).YAML()), edit(t, sales,
		"- trend", "- {kind: trend, noise: [5, 6]}", "harmonics: 2", "harmonics: 2, noise: 7", "noise: 2", "noise: 8", "[0.5]", "[-0.25]"))
}

func TestAliasesLearnApart(t *testing.T) {
	m := parse(t, "components: [level]\nsensors:\n- &first {name: a, fields: [z], noise: 1}\n- {<<: *first, name: b}\n")
	again := parse(t, string(with(t, m, Values{"sensors.b.noise": {2}}).YAML()))
	same(t, "noises", []float64{again.Sensors[0].Noise.Data[0], again.Sensors[1].Noise.Data[0]}, []float64{1, 2})
}

func TestFreeNumbers(t *testing.T) {
	for noise, want := range map[string][][]int{
		"1":                         {{0, 3}},
		"[1, 2]":                    {{0}, {3}},
		"[{fixed: 1}, 2]":           {{3}},
		"[drag, 2]":                 {{3}},
		"[[1, 0], [0, 2]]":          {{0}, {1, 2}, {3}},
		"[[1, {fixed: 0}], [0, 2]]": {{0}, {3}},
		"{fixed: 1}":                {},
	} {
		same(t, noise, parse(t, edit(t, cart, "[0.1, 0.2]", noise)).Motion.Noise.Free(), want)
	}
}

func TestWithRefusesWhatTheFileCouldNotHold(t *testing.T) {
	m := parse(t, edit(t, cart, "[[0], [1]]", "[[{fixed: 0}], [1]]"))
	for want, values := range map[string]Values{
		"needs 4 numbers":    {"motion.noise": {1}},
		"shape and fixed":    {"motion.noise": {1, 0.5, 0.5, 1}},
		"entry 1 is 3":       {"motion.control": {3, 1}},
		"cannot be negative": {"sensors.gps.noise": {-1}},
		"not a finite":       {"sensors.gps.noise": {math.NaN()}},
		"semi-definite":      {"prior.covariance": {1, 2, 2, 1}},
		"outside its bounds": {"parameters.drag": {1.5}},
		"nothing at":         {"sensors.radar.noise": {1}},
	} {
		if _, err := m.With(values); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", values, err, want)
		}
	}
}

func TestFingerprintFollowsStructureOnly(t *testing.T) {
	original := parse(t, cart).Fingerprint()
	for change, keeps := range map[[2]string]bool{
		{"noise: 4", "noise: 9"}: true, {"[0.1, 0.2]", "3"}: true, {"0.9", "0.1"}: true, {"name: cart", "learn: []\ngate: {}"}: true,
		{"[x, v]", "[v, x]"}: false, {"[east]", "[north]"}: false, {"1s", "2s"}: false, {"transition", "drift"}: false,
		{"dt]", "2*dt]"}: false, {"name: cart", "filter: square_root"}: false, {"noise: 4", "noise: 4\n    transform: log"}: false,
		{"noise: 4", "noise: 4\n    transform: log1p"}: false, {"noise: 4", "noise: 4\n    transform: none"}: true,
	} {
		if got := parse(t, edit(t, cart, change[:]...)).Fingerprint(); (got == original) != keeps {
			t.Errorf("%q: the fingerprint is kept: %v", change[1], !keeps)
		}
	}
}

// Saved state and parameters name their model by these, so they can never change.
func TestFingerprintsAreStable(t *testing.T) {
	var got []string
	for _, text := range []string{cart, door, robot, sales, ship} {
		got = append(got, parse(t, text).Fingerprint())
	}
	same(t, "fingerprints", strings.Join(got, " "), "4948c67cd354889e 55fc5fe3a4d7aca4 1f37d3668600bef5 c4a32131819810f0 1529141a9b525955")
}

func TestCommentsInsideBracketsAreKept(t *testing.T) {
	m := parse(t, edit(t, cart, "[[1, dt], [0, drag]]", "[\n    [1, dt], # position\n    # above\n    [0, drag] # speed\n  ] # after"))
	text := string(m.YAML())
	for _, comment := range []string{"# position", "# above", "# speed", "# after"} {
		if !strings.Contains(text, comment) {
			t.Errorf("no %q in:\n%s", comment, text)
		}
	}
	same(t, "the model", string(parse(t, text).JSON()), string(m.JSON()))
}
