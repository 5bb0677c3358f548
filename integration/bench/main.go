// Command bench measures Understudy beside peers, such as Redis and Valkey, and prints a Markdown
// table of medians and ratios. It needs Linux and redis-benchmark.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

type options struct {
	// Understudy's binary, then the peers'.
	binaries     []string
	pattern, svg string
	dir          string
	ownArguments string
	repeat       int
	scale        float64
	list         bool
}

func main() {
	var o options
	server := flag.String("server", "bin/understudy", "Understudy's `binary`")
	peers := flag.String("peer", cmp.Or(os.Getenv("PEER"), "redis-server"), "the peer's `binary`, or several with commas between; also read from PEER")
	flag.StringVar(&o.pattern, "run", "", "run the scenarios that match this `regexp` (\".\" for all) instead of the headline set")
	flag.StringVar(&o.svg, "svg", "", "write a chart of the ratios to this `file`")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "keep the servers' files under this `directory`")
	flag.StringVar(&o.ownArguments, "server-args", "", "more `arguments` for Understudy alone, such as \"--gateway-transport epoll\"")
	flag.IntVar(&o.repeat, "repeat", 3, "runs of each server in each scenario")
	flag.Float64Var(&o.scale, "scale", 1, "multiply the numbers of keys and requests")
	flag.BoolVar(&o.list, "list", false, "list the selected scenarios and run nothing")
	flag.Parse()
	o.binaries = append([]string{*server}, strings.Split(*peers, ",")...)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	selected, err := selectScenarios(o.pattern)
	if err != nil {
		return err
	}
	if o.list {
		for _, s := range selected {
			fmt.Printf("%-24s %s\n", s.name, s.about)
		}
		return nil
	}
	if err := o.check(); err != nil {
		return err
	}
	var rows []row
	var failures []error
	for _, s := range selected {
		measured, err := compare(ctx, o, s)
		if rows = append(rows, measured...); err != nil {
			failures = append(failures, err)
		}
		if ctx.Err() != nil {
			break
		}
	}
	fmt.Print(preamble(o), table(o.binaries[ours+1:], rows))
	if o.svg != "" {
		failures = append(failures, os.WriteFile(o.svg, []byte(chart(rows)), 0o644))
	}
	return errors.Join(failures...)
}

func (o options) check() error {
	switch {
	case runtime.GOOS != "linux":
		return errors.New("measuring memory and CPU needs Linux")
	case o.repeat < 1 || !(o.scale > 0):
		return errors.New("-repeat and -scale must be above zero")
	}
	for _, binary := range append([]string{loadGenerator}, o.binaries...) {
		if _, err := exec.LookPath(binary); err != nil {
			return err
		}
	}
	return nil
}

func selectScenarios(pattern string) ([]scenario, error) {
	matcher, err := regexp.Compile(cmp.Or(pattern, headline))
	if err != nil {
		return nil, fmt.Errorf("-run: %w", err)
	}
	all := slices.Concat(speedScenarios(), tlsScenarios(), cacheScenarios(), memoryScenarios(), persistenceScenarios(), quorumScenarios(), largeHashScenarios(), latencyScenarios(), evictionScenarios())
	all = slices.DeleteFunc(all, func(s scenario) bool { return !matcher.MatchString(s.name) })
	if len(all) == 0 {
		return nil, fmt.Errorf("no scenario matches %q; see -list -run with a dot", pattern)
	}
	return all, nil
}

// compare runs a scenario on fresh servers in turn, changing which goes first, so that a drift in
// the machine's speed falls on all.
func compare(ctx context.Context, o options, s scenario) ([]row, error) {
	var rows []row
	for repeat := range o.repeat {
		fmt.Fprintf(os.Stderr, "%s, run %d of %d\n", s.name, repeat+1, o.repeat)
		for turn := range o.binaries {
			side := (repeat + turn) % len(o.binaries)
			readings, err := runTrial(ctx, o, side, s)
			if err != nil {
				return nil, fmt.Errorf("%s on %s: %w", s.name, o.binaries[side], err)
			}
			for _, r := range readings {
				at := slices.IndexFunc(rows, func(known row) bool { return known.metric == r.metric })
				if at < 0 {
					at, rows = len(rows), append(rows, row{scenario: s.name, metric: r.metric, samples: make([][]float64, len(o.binaries))})
				}
				rows[at].samples[side] = append(rows[at].samples[side], r.value)
			}
		}
	}
	return rows, nil
}
