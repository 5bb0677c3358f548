package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// metric is something measured, and what is hoped of it.
type metric struct {
	name, unit     string
	higherIsBetter bool
	// goal bounds the ratio of Understudy's figure to the best peer's, and ceiling the figure itself.
	// Zero sets no bound.
	goal, ceiling float64
}

func (m metric) aiming(goal float64) metric {
	m.goal = goal
	return m
}

// row is one metric of one scenario, over all runs of all sides.
type row struct {
	scenario string
	metric   metric
	samples  [][]float64
}

func (r row) median(side int) float64 {
	sorted := slices.Sorted(slices.Values(r.samples[side]))
	if len(sorted) == 0 {
		return math.NaN()
	}
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// bestPeer returns the best of the peers' medians.
func (r row) bestPeer() float64 {
	best := math.NaN()
	for side := ours + 1; side < len(r.samples); side++ {
		if value := r.median(side); math.IsNaN(best) || value > best == r.metric.higherIsBetter {
			best = value
		}
	}
	return best
}

// ratio is NaN unless both figures are of use.
func (r row) ratio() float64 {
	a, b := r.median(ours), r.bestPeer()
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

func table(peers []string, rows []row) string {
	text := []byte("| scenario | measure | Understudy |")
	for _, binary := range peers {
		text = fmt.Appendf(text, " %s |", filepath.Base(binary))
	}
	text = fmt.Appendf(text, " ratio | target |\n|---|---|--:|%s--:|---|\n", strings.Repeat("--:|", len(peers)))
	for _, r := range rows {
		text = fmt.Appendf(text, "| %s | %s (%s) |", r.scenario, r.metric.name, r.metric.unit)
		for side := range r.samples {
			text = fmt.Appendf(text, " %s |", figure(r.median(side)))
		}
		text = fmt.Appendf(text, " %s | %s |\n", figure(r.ratio()), r.verdict())
	}
	return string(text)
}

func preamble(o options) string {
	processors, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(processors), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	text := fmt.Sprintf("- Understudy: %s\n", version(o.binaries[ours]))
	for _, binary := range o.binaries[ours+1:] {
		text += fmt.Sprintf("- Peer: %s\n", version(binary))
	}
	return text + fmt.Sprintf("- Machine: %d cores, %s %s, shared with the load generator\n- Medians of %d runs at scale %g; a ratio is Understudy over the best peer\n\n",
		runtime.NumCPU(), runtime.GOARCH, model, o.repeat, o.scale)
}

func version(binary string) string {
	output, err := exec.Command(binary, "--version").Output()
	if err != nil {
		return binary + ", version unknown"
	}
	line, _, _ := strings.Cut(string(output), "\n")
	return line
}
