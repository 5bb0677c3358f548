package main

import (
	"context"
	"fmt"
	"iter"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/proto/resp"
)

const (
	loadGenerator = "redis-benchmark"
	// The generator puts a random number of twelve digits in place of this.
	randomNumber = "__rand_int__"
	randomKey    = "key:" + randomNumber
)

var smallValue = strings.Repeat("v", 16)

func key(i int) string { return fmt.Sprintf("key:%012d", i) }

// load is a run of the load generator.
type load struct {
	command           []string
	clients, pipeline int
	// Before scaling.
	requests, keys int
}

func (l load) String() string {
	return fmt.Sprintf("%s, %d clients, pipeline %d, %d keys", l.command[0], l.clients, l.pipeline, l.keys)
}

type loadResult struct {
	requests, perSecond, p99Ms, p999Ms float64
	cpu                                time.Duration
}

func (r loadResult) cpuNs() float64 { return float64(r.cpu) / r.requests }

// count is the number of requests to make: whole pipelines for every client.
func (l load) count(t *trial) int {
	batch := l.clients * l.pipeline
	return max(1, t.scaled(l.requests)/batch) * batch
}

func (s *server) generator(ctx context.Context, l load, flags ...string) *exec.Cmd {
	if s.tlsPort != "" {
		flags = append(flags, "--tls", "--insecure")
	}
	return exec.CommandContext(ctx, loadGenerator, slices.Concat(flags, []string{
		"-h", loopback, "-p", s.loadPort(), "-c", strconv.Itoa(l.clients), "-P", strconv.Itoa(l.pipeline),
		"-n", strconv.Itoa(l.count(s.trial)), "-r", strconv.Itoa(s.scaled(l.keys)),
	}, l.command)...)
}

func (s *server) drive(l load) loadResult {
	before := s.cpu()
	output, err := s.generator(s.ctx, l).CombinedOutput()
	var result loadResult
	if err == nil {
		result, err = parseGeneratorOutput(string(output))
	}
	if err != nil {
		s.fail(fmt.Errorf("%s: %w: %s", loadGenerator, err, output[max(0, len(output)-300):]))
	}
	result.requests, result.cpu = float64(l.count(s.trial)), s.cpu()-before
	return result
}

// under keeps a load on the server during work.
func (s *server) under(l load, work func()) {
	s.during(func(ctx context.Context) {
		if err := s.generator(ctx, l, "-l", "-q").Run(); ctx.Err() == nil {
			s.fail(fmt.Errorf("%s ended early: %w", loadGenerator, err))
		}
	}, work)
}

var (
	summaryLines   = regexp.MustCompile(`throughput summary: (\S+) .*\n.*\n.*p99 +max\s+(?:\S+ +){4}(\S+)`)
	percentileLine = regexp.MustCompile(`(?m)^(?:99\.9\d*|100\.0*)% <= ([\d.]+) milliseconds`)
)

func parseGeneratorOutput(output string) (result loadResult, err error) {
	summary, tail := summaryLines.FindStringSubmatch(output), percentileLine.FindStringSubmatch(output)
	if summary == nil || tail == nil {
		return result, fmt.Errorf("no summary in the output of %s 6.2 or later", loadGenerator)
	}
	_, err = fmt.Sscan(summary[1]+" "+summary[2]+" "+tail[1], &result.perSecond, &result.p99Ms, &result.p999Ms)
	return result, err
}

// pipe sends commands in pipelines, and passes each reply with its command to receive, if not nil.
func (s *server) pipe(commands iter.Seq[[]string], receive func(command []string, reply resp.Value)) {
	const pipelineCommands, pipelineBytes = 500, 64 << 10
	var request []byte
	var sent [][]string
	flush := func() bool {
		if !s.check(s.control.Conn.SetDeadline(time.Now().Add(patience))) {
			return false
		}
		_, err := s.control.Conn.Write(request)
		s.check(err)
		for _, command := range sent {
			reply, err := resp.ReadValue(s.control.Reader)
			if s.check(err) && s.check(reply.Err()) && receive != nil {
				receive(command, reply)
			}
		}
		request, sent = request[:0], sent[:0]
		return s.check(nil)
	}
	if !s.check(nil) {
		return
	}
	for command := range commands {
		request, sent = resp.AppendCommand(request, command...), append(sent, command)
		if (len(sent) == pipelineCommands || len(request) >= pipelineBytes) && !flush() {
			return
		}
	}
	flush()
}

// each sends the commands numbered from zero to below count.
func (s *server) each(count int, command func(i int) []string) {
	s.pipe(func(yield func([]string) bool) {
		for i := 0; i < count && yield(command(i)); i++ {
		}
	}, nil)
}

// fill sets the keys that a load on that many keys draws from.
func (s *server) fill(keys int, value string) {
	s.each(s.scaled(keys), func(i int) []string { return []string{"SET", key(i), value} })
}
