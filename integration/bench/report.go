package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// metric is something measured, and what is hoped of it.
type metric struct {
	name, unit     string
	higherIsBetter bool
	// goal bounds the ratio of Understudy's figure to the peer's, and ceiling the figure itself.
	// Zero sets no bound.
	goal, ceiling float64
}

func (m metric) aiming(goal float64) metric {
	m.goal = goal
	return m
}

// row is one metric of one scenario, over all runs of both sides.
type row struct {
	scenario string
	metric   metric
	samples  [2][]float64
}

func (r row) median(side int) float64 {
	sorted := slices.Sorted(slices.Values(r.samples[side]))
	if len(sorted) == 0 {
		return math.NaN()
	}
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// ratio is NaN unless both figures are of use.
func (r row) ratio() float64 {
	a, b := r.median(ours), r.median(peer)
	if a < 0 || b <= 0 || math.IsInf(a+b, 0) {
		return math.NaN()
	}
	return a / b
}

func (r row) verdict() string {
	var target string
	var met bool
	switch m := r.metric; {
	case m.ceiling > 0:
		target, met = "≤ "+figure(m.ceiling)+" "+m.unit, r.median(ours) <= m.ceiling
	case m.goal == 0:
		return ""
	case m.higherIsBetter:
		target, met = fmt.Sprintf("≥ %.2f", m.goal), r.ratio() >= m.goal
	default:
		target, met = fmt.Sprintf("≤ %.2f", m.goal), r.ratio() <= m.goal
	}
	if met {
		return target + ", met"
	}
	return target + ", **missed**"
}

// figure shows three significant digits, or a whole number.
func figure(value float64) string {
	switch {
	case math.IsNaN(value) || math.IsInf(value, 0):
		return "n/a"
	case value == 0:
		return "0"
	}
	decimals := 2 - int(math.Floor(math.Log10(math.Abs(value))))
	return strconv.FormatFloat(value, 'f', min(max(decimals, 0), 4), 64)
}

func table(rows []row) string {
	text := []byte("| scenario | measure | Understudy | peer | ratio | target |\n|---|---|--:|--:|--:|---|\n")
	for _, r := range rows {
		text = fmt.Appendf(text, "| %s | %s (%s) | %s | %s | %s | %s |\n",
			r.scenario, r.metric.name, r.metric.unit, figure(r.median(ours)), figure(r.median(peer)), figure(r.ratio()), r.verdict())
	}
	return string(text)
}

func preamble(o options) string {
	processors, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(processors), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	return fmt.Sprintf("- Understudy: %s\n- Peer: %s\n- Machine: %d cores, %s %s, shared with the load generator\n- Medians of %d runs at scale %g; a ratio is Understudy over the peer\n\n",
		version(o.binaries[ours]), version(o.binaries[peer]), runtime.NumCPU(), runtime.GOARCH, model, o.repeat, o.scale)
}

func version(binary string) string {
	output, err := exec.Command(binary, "--version").Output()
	if err != nil {
		return binary + ", version unknown"
	}
	line, _, _ := strings.Cut(string(output), "\n")
	return line
}
