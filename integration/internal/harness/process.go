package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Process is a child process whose output goes to a log.
type Process struct {
	t       testing.TB
	command *exec.Cmd
	logPath string
	exited  chan struct{}
}

// Spawn starts a command. It is killed when the test ends, and its output shown if the test failed.
func Spawn(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := newProcess(t)
	p.start(command)
	return p
}

func newProcess(t testing.TB) *Process {
	p := &Process{t: t, logPath: filepath.Join(t.TempDir(), "output.log")}
	t.Cleanup(func() {
		if p.command == nil {
			return
		}
		p.Kill()
		if t.Failed() {
			const shownBytes = 8 << 10
			log := p.Log()
			t.Logf("output of %s:\n%s", strings.Join(p.command.Args, " "), log[max(0, len(log)-shownBytes):])
		}
	})
	return p
}

func (p *Process) start(command *exec.Cmd) {
	p.t.Helper()
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		p.t.Fatal(err)
	}
	defer log.Close()
	command.Stdout, command.Stderr = log, log
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{}
	}
	dieWithParent(command.SysProcAttr)
	started, exited := make(chan error), make(chan struct{})
	go func() {
		// The kernel's parent is the thread, so this one must last as long as the child.
		runtime.LockOSThread()
		defer close(exited)
		err := command.Start()
		started <- err
		if err == nil {
			// Wait's result is in ProcessState.
			_ = command.Wait()
		}
	}()
	if err := <-started; err != nil {
		p.t.Fatal(err)
	}
	p.command, p.exited = command, exited
}

// PID returns the process id.
func (p *Process) PID() int { return p.command.Process.Pid }

// Log returns all that the process has printed, earlier runs of a restarted server included.
func (p *Process) Log() string {
	data, _ := os.ReadFile(p.logPath)
	return string(data)
}

// WaitForLog waits until the process has printed a text.
func (p *Process) WaitForLog(text string) {
	p.t.Helper()
	Eventually(p.t, "the log to say "+text, func() bool {
		running := p.Running()
		found := strings.Contains(p.Log(), text)
		if !found && !running {
			p.t.Fatalf("the process ended (%v) without saying %q", p.command.ProcessState, text)
		}
		return found
	})
}

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends a signal. A process that has exited ignores it.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// Wait waits for the process to exit and returns its status, or -1 if a signal killed it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("process %d did not exit in %v", p.PID(), Patience)
	}
	return p.command.ProcessState.ExitCode()
}

// Kill ends the process with SIGKILL and waits for that.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop sends SIGTERM, and fails the test unless the process exits with status 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Thaw()
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("SIGTERM gave exit status %d", status)
	}
}

// Freeze suspends the process, and returns once it is suspended.
func (p *Process) Freeze() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	Eventually(p.t, "the process to freeze", func() bool { return isFrozen(p.PID()) })
}

// Thaw resumes a frozen process.
func (p *Process) Thaw() { p.Signal(syscall.SIGCONT) }

// Run runs a program to its end, and returns its output (both streams) and exit status.
func Run(t testing.TB, program string, arguments ...string) (output string, status int) {
	t.Helper()
	return RunWithInput(t, "", program, arguments...)
}

// RunWithInput is Run with a standard input.
func RunWithInput(t testing.TB, input, program string, arguments ...string) (output string, status int) {
	t.Helper()
	command := exec.Command(program, arguments...)
	command.Dir, command.Stdin = t.TempDir(), strings.NewReader(input)
	p := Spawn(t, command)
	status = p.Wait()
	return p.Log(), status
}
