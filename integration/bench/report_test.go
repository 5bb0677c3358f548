package main

import (
	"bufio"
	"encoding/xml"
	"strings"
	"testing"
)

var sampleRows = []row{
	{"get", throughput.aiming(1.4), [][]float64{{900, 150, 100}, {100, 100}}},
	{"a<b", cpu.aiming(0.5), [][]float64{{3}, {2}}},
	{"growth", metric{name: "pause", unit: "ms", ceiling: 1}, [][]float64{{0.25}, nil}},
}

func TestTableShowsMediansAndLosses(t *testing.T) {
	got := table([]string{"peer"}, sampleRows)
	for _, want := range []string{
		"| 150 | 100 | 1.50 | ≥ 1.40, met |",
		"| 3.00 | 2.00 | 1.50 | ≤ 0.50, **missed** |",
		"| 0.250 | n/a | n/a | ≤ 1.00 ms, met |",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestRatiosAreAgainstTheBestPeer(t *testing.T) {
	samples := [][]float64{{6}, {2}, {4}, {3}}
	got := table([]string{"/bin/a", "b", "c"}, []row{{"get", throughput, samples}, {"get", cpu, samples}})
	for _, want := range []string{"| Understudy | a | b | c | ratio |", "/s) | 6.00 | 2.00 | 4.00 | 3.00 | 1.50 |", "/request) | 6.00 | 2.00 | 4.00 | 3.00 | 3.00 |"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestChartPutsLossesBehind(t *testing.T) {
	var svg struct {
		Bars []struct {
			Class string `xml:"class,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(chart(sampleRows)), &svg); err != nil {
		t.Fatal(err)
	}
	if len(svg.Bars) != 3 || svg.Bars[1].Class != "ahead" || svg.Bars[2].Class != "behind" {
		t.Errorf("got %v", svg.Bars)
	}
}

func TestGeneratorOutputIsRead(t *testing.T) {
	got, err := parseGeneratorOutput(`99.805% <= 1.103 milliseconds (cumulative count 9981)
99.902% <= 2.207 milliseconds (cumulative count 9991)
100.000% <= 4.007 milliseconds (cumulative count 10000)

Summary:
  throughput summary: 41666.67 requests per second
  latency summary (msec):
          avg       min       p50       p95       p99       max
        0.612     0.200     0.591     0.807     0.951     4.007
`)
	if want := (loadResult{perSecond: 41666.67, p99Ms: 0.951, p999Ms: 2.207}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := parseGeneratorOutput("Error from server: ERR"); err == nil {
		t.Error("read figures from an error")
	}
}

func TestRepliesAreSkippedWholeAndErrorsFail(t *testing.T) {
	reader := bufio.NewReader(strings.NewReader("+OK\r\n$-1\r\n*2\r\n$4\r\n-a\r\n\r\n*1\r\n:1\r\n-ERR no\r\n"))
	err := skipReplies(reader, 3)
	if err != nil {
		t.Fatal(err)
	}
	err = skipReplies(reader, 1)
	if err == nil || err.Error() != "ERR no" {
		t.Errorf("got %v", err)
	}
}
