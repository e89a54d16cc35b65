package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"
)

// A level that cannot move, so the fitted noise is the sample variance, 32/7.
const steadyModel = `name: steady
states: [level]
motion: {transition: [[1]], noise: 0}
sensors:
  - name: gauge
    fields: ["<b>value"]
    observation: [[1]]
    noise: 1000 # a guess </pre><script>
prior: diffuse
`

func steadyRecords(copies int) string {
	text := "entity,time,<b>value\n"
	for i := range 8 * copies {
		text += fmt.Sprintf("e%d,2024-01-0%d,%c\n", i/8, i%8+1, "24445579"[i%8])
	}
	return text
}

func TestFitWritesAModelThatLoads(t *testing.T) {
	inScratch(t)
	save(t, "model.yaml", steadyModel)
	got := invoke(t, steadyRecords(1), "fit -m model.yaml -o fitted.yaml -")
	fitted, _ := os.ReadFile("fitted.yaml")
	if got.status != 0 || !strings.HasPrefix(got.stderr, "Converged") || !strings.Contains(string(fitted), "# a guess") {
		t.Fatalf("%+v\n%s", got, fitted)
	}
	got = invoke(t, steadyRecords(1)+"e0,2024-01-09,many\n", "fit -m fitted.yaml --iterations 0 --format json -")
	var summary struct {
		Iterations int
		Converged  bool
		Model      struct{ Sensors []struct{ Noise float64 } }
	}
	if err := json.Unmarshal([]byte(got.stdout), &summary); err != nil {
		t.Fatalf("%v: %+v", err, got)
	}
	if got.status != 3 || !strings.Contains(got.stderr, ":10") || summary.Converged || math.Abs(summary.Model.Sensors[0].Noise-32.0/7) > 1e-4 {
		t.Errorf("%+v", got)
	}
}

func TestFitWithLearningOffAssessesTheModel(t *testing.T) {
	inScratch(t)
	save(t, "model.yaml", exactModel+"gate: {probability: 0.9}\nlearn: []\n")
	for _, method := range []string{"auto", "em", "mle"} {
		got := invoke(t, "time,value\n2024-01-01,2\n", "fit -m model.yaml --format json --report out.html --method "+method+" -")
		var summary struct {
			Loglik     float64
			Iterations int
			Converged  bool
			Model      struct{ Sensors []struct{ Noise float64 } }
		}
		if err := json.Unmarshal([]byte(got.stdout), &summary); err != nil || got.status != 0 {
			t.Fatalf("%s: %v: %+v", method, err, got)
		}
		want := -math.Log(4*math.Pi)/2 - 1 // the density of N(0, 2) at 2
		if math.Abs(summary.Loglik-want) > 1e-12 || summary.Iterations != 0 || !summary.Converged || summary.Model.Sensors[0].Noise != 1 {
			t.Errorf("%s: %+v", method, summary)
		}
	}
}

func TestFitReport(t *testing.T) {
	inScratch(t)
	save(t, "model.yaml", steadyModel)
	// The trace and three charts of the errors, or all but the correlogram for few.
	for copies, charts := range map[int]int{1: 3, 500: 4} {
		if got := invoke(t, steadyRecords(copies), "fit -m model.yaml --report out.html -"); got.status != 0 {
			t.Fatalf("%+v", got)
		}
		data, _ := os.ReadFile("out.html")
		page := string(data)
		if strings.Count(page, "<svg") != charts || !strings.Contains(page, "&lt;b&gt;value") || len(page) > 500_000 {
			t.Errorf("%d charts in %d bytes", strings.Count(page, "<svg"), len(page))
		}
		for _, unwanted := range []string{"<script", "<b>", " src=", " href=", "url(", "NaN"} {
			if strings.Contains(page, unwanted) {
				t.Errorf("the page holds %q", unwanted)
			}
		}
	}
}

func TestFitRefusals(t *testing.T) {
	inScratch(t)
	save(t, "model.yaml", steadyModel)
	save(t, "fixed.yaml", steadyModel+"learn: [motion.noise]")
	for line, status := range map[string]int{
		"--method newton": 2, "--iterations -1": 2, "--tolerance NaN": 2, "--format csv": 2, "-m fixed.yaml": 2,
		"-o a --report a": 2, "--report no/such/dir.html": 1, "--report out.html": 1,
	} {
		if got := invoke(t, "entity,time,<b>value\na,2024-01-01,\n", "fit -m model.yaml "+line+" -"); got.status != status || got.stdout != "" {
			t.Errorf("%s: %+v", line, got)
		}
	}
	if left, _ := os.ReadDir("."); len(left) != 2 {
		t.Errorf("files left behind: %v", left)
	}
}
