package launcher

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/understudy-db/understudy/node/internal/daemon"
	"github.com/understudy-db/understudy/node/internal/dial"
)

// stopPatience covers a master's wait for its replicas and a last save.
const stopPatience = time.Minute

// member is one node of the group, with a directory of its own.
type member struct {
	name      string
	dir       string
	port      int
	adminPort int
	sentinel  bool
	password  string

	run *run
	// death is nil unless the member is waiting to be started again.
	death *death
}

// run is one life of a member's process.
type run struct {
	command   *exec.Cmd
	exited    chan struct{}
	startedAt time.Time
	// restartedFrom is the position of a restarted server's files, until it is known to answer.
	restartedFrom string
}

func (m *member) address() string { return m.target().Address() }

func (m *member) target() dial.Target {
	return dial.Target{Host: host, Port: m.port, Password: m.password}
}

func (m *member) configPath() string {
	if m.sentinel {
		return filepath.Join(m.dir, "sentinel.conf")
	}
	return filepath.Join(m.dir, "redis.conf")
}

func (m *member) logPath() string { return filepath.Join(m.dir, "log") }

func (m *member) start() error {
	executable, err := os.Executable()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(m.logPath(), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	role := "server"
	if m.sentinel {
		role = "sentinel"
	}
	command := &exec.Cmd{
		Path: executable, Args: []string{"understudy", role, m.configPath(), "--daemonize", "no"},
		Dir: m.dir, Env: append(os.Environ(), daemon.LifelineVariable+"=1"), Stdout: log, Stderr: log,
		// In a process group of its own it misses Ctrl-C, so the launcher can choose the order.
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true},
	}
	dieWithParent(command.SysProcAttr)
	// The command keeps the pipe open until its process has ended.
	_, err = command.StdinPipe()
	if err != nil {
		return err
	}
	started, exited := make(chan error), make(chan struct{})
	go func() {
		// To Linux the parent is this thread, so it must last as long as the child.
		runtime.LockOSThread()
		defer close(exited)
		err := command.Start()
		started <- err
		if err == nil {
			// Wait's result is in ProcessState.
			_ = command.Wait()
		}
	}()
	err = <-started
	if err != nil {
		return fmt.Errorf("can't start %s: %w", m.name, err)
	}
	m.run, m.death = &run{command: command, exited: exited, startedAt: time.Now()}, nil
	return nil
}

func (m *member) pid() int { return m.run.command.Process.Pid }

func (m *member) running() bool { return m.run.alive() }

func (r *run) alive() bool {
	if r == nil {
		return false
	}
	select {
	case <-r.exited:
		return false
	default:
		return true
	}
}

// exitReport says how the process ended, with its last log line if it failed by itself.
func (m *member) exitReport() string {
	state := m.run.command.ProcessState
	text := fmt.Sprintf("%s (%s, pid %d) ended: %v", m.name, m.address(), m.pid(), state)
	if state.ExitCode() > 0 {
		text += fmt.Sprintf(". The last line of %s is: %s", m.logPath(), lastLine(m.logPath()))
	}
	return text
}

func lastLine(path string) string {
	const tailBytes = 2 << 10
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	// In a shorter file the seek fails, and all of it is read.
	_, _ = file.Seek(-tailBytes, io.SeekEnd)
	tail, _ := io.ReadAll(file)
	text := strings.TrimSpace(string(tail))
	return text[strings.LastIndexByte(text, '\n')+1:]
}

// stopTogether asks members to shut down, and kills those still there when patience runs out.
func stopTogether(members []*member, hurry <-chan struct{}) (failures []error) {
	var stopping []*member
	for _, m := range members {
		if m.running() {
			stopping = append(stopping, m)
			// A process that has just exited cannot be signalled, and need not be.
			_ = m.run.command.Process.Signal(syscall.SIGTERM)
			_ = m.run.command.Process.Signal(syscall.SIGCONT)
		}
	}
	deadline := time.Now().Add(stopPatience)
	for _, m := range stopping {
		select {
		case <-m.run.exited:
		case <-hurry:
		case <-time.After(time.Until(deadline)):
		}
		killed := m.running()
		_ = m.run.command.Process.Kill()
		<-m.run.exited
		if killed || m.run.command.ProcessState.ExitCode() > 0 {
			failures = append(failures, fmt.Errorf("not a clean stop: %s", m.exitReport()))
		}
	}
	return failures
}
