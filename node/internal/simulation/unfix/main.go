// Command unfix shows that the simulator finds the faults that its scenarios are about. It takes
// each fix out in turn, and wants the story that goes with it to fail.
//
// The sources stay as they are. The compiler gets changed copies through "go test -overlay", in which
// an environment variable picks the removal, so that one build serves for all. Run it in the
// module's root, with the names of some stories or with none for all.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const variable = "UNDERSTUDY_UNFIX"

// removal takes one fix out.
type removal struct {
	// story is a scenario, or chaos.
	story string
	fix   string
	edits []edit
}

// edit adds a statement behind the one line of a file that has some text, most often the first of a function.
type edit struct{ file, line, statement string }

var (
	violation     = regexp.MustCompile(`UNDERSTUDY_SEED=(\d+): (.*?)(?: \(/|\n)`)
	packageClause = regexp.MustCompile(`(?m)^package \w+$`)
)

func main() {
	err := run(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "unfix:", err)
		os.Exit(1)
	}
}

func run(stories []string) error {
	scratch, err := os.MkdirTemp("", "understudy-unfix-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	tests, err := build(scratch)
	if err != nil {
		return err
	}
	missed := 0
	for number, r := range removals {
		if len(stories) > 0 && !slices.Contains(stories, r.story) {
			continue
		}
		finding, err := r.try(tests, number)
		if err != nil {
			finding = "NOT FOUND: " + err.Error()
			missed++
		}
		fmt.Printf("%s, without %s:\n    %s\n", r.story, r.fix, finding)
	}
	if missed > 0 {
		return fmt.Errorf("%d removals went unnoticed", missed)
	}
	return nil
}

// build returns the path of a test binary that has all the removals in it.
func build(scratch string) (string, error) {
	sources := map[string]string{}
	for number, r := range removals {
		for _, e := range r.edits {
			err := e.apply(sources, number)
			if err != nil {
				return "", err
			}
		}
	}
	copies := map[string]string{}
	for file, source := range sources {
		copies[file] = filepath.Join(scratch, strconv.Itoa(len(copies))+".go")
		err := os.WriteFile(copies[file], []byte(source), 0o600)
		if err != nil {
			return "", err
		}
	}
	overlay, tests := filepath.Join(scratch, "overlay.json"), filepath.Join(scratch, "node.test")
	text, _ := json.Marshal(map[string]map[string]string{"Replace": copies}) // strings always can be
	err := os.WriteFile(overlay, text, 0o600)
	if err != nil {
		return "", err
	}
	output, err := exec.Command("go", "test", "-c", "-overlay", overlay, "-vet=off", "-o", tests, "./node").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return tests, nil
}

func (e edit) apply(sources map[string]string, number int) error {
	if sources[e.file] == "" {
		original, err := os.ReadFile(e.file)
		if err != nil {
			return err
		}
		sources[e.file] = packageClause.ReplaceAllString(string(original), `$0; import unfix "os"`)
	}
	source := sources[e.file]
	count := strings.Count(source, e.line)
	if count != 1 {
		return fmt.Errorf("%s has %q %d times: bring removals.go up to date", e.file, e.line, count)
	}
	at := strings.Index(source, e.line)
	line, _, _ := strings.Cut(source[at:], "\n")
	if strings.HasSuffix(line, " }") {
		// The whole function is on this line.
		line = line[:strings.Index(line, " { ")+2]
	} else {
		line += "\n"
	}
	at += len(line)
	guarded := fmt.Sprintf("if unfix.Getenv(%q) == \"%d\" { %s }\n", variable, number, e.statement)
	sources[e.file] = source[:at] + guarded + source[at:]
	return nil
}

// try returns the first violation that the story meets without the fix.
func (r removal) try(tests string, number int) (string, error) {
	pattern, seeds := "TestSimulatedScenarios/^"+r.story+"$", "3"
	if r.story == "chaos" {
		pattern, seeds = "TestSimulatedChaos", "500"
	}
	command := exec.Command(tests, "-test.cpu=1", "-test.failfast", "-test.run", pattern)
	command.Env = append(os.Environ(), variable+"="+strconv.Itoa(number), "UNDERSTUDY_SEED=", "UNDERSTUDY_SEEDS="+seeds, "TMPDIR="+filepath.Dir(tests))
	output, err := command.CombinedOutput()
	found := violation.FindSubmatch(output)
	switch {
	case found != nil:
		return fmt.Sprintf("seed %s: %s", found[1], found[2]), nil
	case err != nil:
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return "", errors.New("it passes")
}
