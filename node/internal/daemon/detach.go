// Package daemon is what a server owes its operating system: detaching, a pid file, notices to a
// supervisor and an out-of-memory score.
package daemon

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
)

// Go cannot fork, so a daemon is this program run again. It finds this variable set, and a pipe
// on which to say how its start went.
const (
	detachedVariable = "UNDERSTUDY_DETACHED"
	reportFD         = 3
	reportStarted    = "started"
)

// Detach runs this program again in a session of its own, with the given standard input. It
// returns once that process is listening, or with the reason why it is not.
func Detach(stdin []byte) error {
	executable, err := os.Executable()
	if err != nil {
		return err
	}
	reports, reporter, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reports.Close()
	child := &exec.Cmd{
		Path: executable, Args: os.Args, Env: append(os.Environ(), detachedVariable+"=1"),
		Stdin: bytes.NewReader(stdin), ExtraFiles: []*os.File{reporter},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	err = child.Start()
	reporter.Close()
	if err != nil {
		return fmt.Errorf("can't start the daemon: %w", err)
	}
	report, err := io.ReadAll(reports)
	switch {
	case err != nil:
		return err
	case string(report) == reportStarted:
		return nil
	case len(report) == 0:
		return fmt.Errorf("the daemon ended while starting: %w", child.Wait())
	}
	return errors.New(strings.TrimSpace(string(report)))
}

// Parent returns a function that gives Detach its result, or nil if Detach did not start this process.
func Parent() func(error) {
	if os.Getenv(detachedVariable) == "" {
		return nil
	}
	// The scripts that a sentinel runs must inherit neither.
	_ = os.Unsetenv(detachedVariable)
	syscall.CloseOnExec(reportFD)
	var once sync.Once
	return func(err error) {
		once.Do(func() {
			pipe := os.NewFile(reportFD, "report")
			defer pipe.Close()
			report := reportStarted
			if err != nil {
				report = err.Error()
			}
			// If the parent is gone, nobody is left to tell.
			_, _ = pipe.WriteString(report)
		})
	}
}
