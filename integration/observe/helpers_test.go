// Package observe_test looks at running nodes as an operator does: status, the admin port and the page.
package observe_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// observed is a node with an admin port.
type observed struct {
	*harness.Server
	t   *testing.T
	url string
}

func observe(t *testing.T, options harness.Options) *observed {
	t.Helper()
	port := harness.Port(t)
	options.Config = append(options.Config, fmt.Sprint("admin-port ", port))
	return &observed{harness.StartWith(t, options), t, "http://" + harness.Addr(port)}
}

func server(t *testing.T, config ...string) *observed {
	t.Helper()
	return observe(t, harness.Options{Config: config})
}

func as(user, password string) func(*http.Request) {
	return func(r *http.Request) { r.SetBasicAuth(user, password) }
}

func header(name, value string) func(*http.Request) {
	return func(r *http.Request) { r.Header.Set(name, value) }
}

func fetch(t *testing.T, transport *http.Transport, url string, changes ...func(*http.Request)) (code int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, change := range changes {
		change(request)
	}
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport, Timeout: harness.Patience}).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(data)
}

func (o *observed) get(path string, changes ...func(*http.Request)) (code int, body string) {
	o.t.Helper()
	return fetch(o.t, &http.Transport{}, o.url+path, changes...)
}

// await waits for a status code, and a body that holds all the texts.
func (o *observed) await(path string, code int, texts []string, changes ...func(*http.Request)) {
	o.t.Helper()
	var last string
	defer func() {
		if o.t.Failed() {
			o.t.Logf("the last answer to %s: %s", path, last)
		}
	}()
	harness.Eventually(o.t, fmt.Sprintf("%s to give %d with %q", path, code, texts), func() bool {
		got, body := o.get(path, changes...)
		last = fmt.Sprint(got, " ", body)
		return got == code && holdsAll(body, texts...)
	})
}

func holdsAll(text string, parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

func follow(master *harness.Server) string { return fmt.Sprint("replicaof 127.0.0.1 ", master.Port) }

// report spells out the JSON names that scripts rely on.
type report struct {
	Healthy  bool
	Mode     string
	Findings []struct{ Severity, Code, Subject, Message, Command string }
	Cluster  struct {
		State         string
		SlotsAssigned int `json:"slots_assigned"`
	}
	Groups []struct {
		Name, Master string
		Replicas     []string
		Slots        [][2]int
		Sentinels    struct {
			Usable, Needed int
			CanAuthorise   bool `json:"can_authorise"`
			Views          []struct{ Agrees bool }
		}
		Quorum struct {
			State        string
			CommitOffset int64 `json:"commit_offset"`
			Voters       []struct{ ID, Address string }
		}
	}
	Nodes []struct {
		Address, Role, State, Via string
		ConfigDrift               []string `json:"config_drift"`
		Backup                    struct {
			AgeSeconds *int64 `json:"age_seconds"`
		}
	}
}

// finds reports whether there are findings of all these codes.
func (r report) finds(codes ...string) bool {
	for _, finding := range r.Findings {
		codes = slices.DeleteFunc(codes, func(code string) bool { return code == finding.Code })
	}
	return len(codes) == 0
}

func status(t *testing.T, arguments ...string) (output string, exit int) {
	t.Helper()
	return harness.Run(t, harness.Binary(t), append([]string{"status"}, arguments...)...)
}

// awaitReport waits for a report that passes, and checks that the exit status always agrees with it.
func awaitReport(t *testing.T, what string, passes func(report) bool, arguments ...string) (last report) {
	t.Helper()
	passed := false
	defer func() {
		if !passed {
			t.Logf("the last report: %+v", last)
		}
	}()
	harness.Eventually(t, what, func() bool {
		output, exit := status(t, append(arguments, "--json")...)
		last = report{}
		if err := json.NewDecoder(strings.NewReader(output)).Decode(&last); err != nil || (exit == 0) != last.Healthy {
			t.Fatalf("exit status %d (%v) with %s", exit, err, output)
		}
		passed = passes(last)
		return passed
	})
	return last
}

func faultless(nodes int) func(report) bool {
	return func(r report) bool { return len(r.Findings) == 0 && len(r.Nodes) == nodes }
}

// launched is a run of "understudy up".
type launched struct {
	*harness.Process
	page   string
	byRole map[string][]member
}

type member struct {
	addr, admin string
	pid         int
}

var (
	tableRow = regexp.MustCompile(`(?m)^\w+-\d+ +(master|replica|sentinel) +(\S+) +(\d+) .* (\S+)$`)
	pageLine = regexp.MustCompile(`Watch the group: +(\S+)`)
)

func up(t *testing.T, flags ...string) *launched {
	t.Helper()
	ports := func(n int) string { return strconv.Itoa(harness.Ports(t, n)) }
	flags = append([]string{"up", "--dir", t.TempDir(), "--port", ports(6), "--admin-port", ports(7)}, flags...)
	if !slices.Contains(flags, "--cluster") {
		flags = append(flags, "--sentinel-port", ports(3))
	}
	g := &launched{Process: harness.Spawn(t, exec.Command(harness.Binary(t), flags...)), byRole: map[string][]member{}}
	t.Cleanup(g.Stop)
	g.WaitForLog("Ready.")
	g.page = pageLine.FindStringSubmatch(g.Log())[1]
	for _, match := range tableRow.FindAllStringSubmatch(g.Log(), -1) {
		pid, _ := strconv.Atoi(match[3])
		g.byRole[match[1]] = append(g.byRole[match[1]], member{match[2], match[4], pid})
	}
	return g
}
