package harness

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
)

// Options describe a server or sentinel. The zero value is our server with nothing special.
type Options struct {
	// Config holds lines for its config file. They follow, and so override, the harness's own:
	// the port, the directory, bind 127.0.0.1, and for a server no save rules and DEBUG allowed.
	Config []string
	// Arguments follow the config file on the command line.
	Arguments []string
	// Env adds NAME=value pairs to the environment.
	Env []string
	// Dir and Port are chosen by the harness if zero.
	Dir  string
	Port int
	// Oracle runs Debian's Redis instead of our binary.
	Oracle bool
	// Peer runs Valkey or Redis 8 instead.
	Peer Peer
	// Binary is another build of ours to run, until Upgrade.
	Binary   string
	Sentinel bool
}

// Server is a server or sentinel under test.
type Server struct {
	*Process
	Port       int
	Addr       string
	Dir        string
	ConfigFile string
	// Password is what Client, Do and Info authenticate with. It starts as the config's requirepass.
	Password string

	program []string
	env     []string
	// runStart is where the present run begins in the log.
	runStart int
}

// Start starts our server with more config lines, and waits until its data is loaded.
func Start(t testing.TB, config ...string) *Server {
	t.Helper()
	return StartWith(t, Options{Config: config})
}

// StartSentinel starts our sentinel.
func StartSentinel(t testing.TB, config ...string) *Server {
	t.Helper()
	return StartWith(t, Options{Config: config, Sentinel: true})
}

// StartOracle starts Debian's redis-server, or skips the test.
func StartOracle(t testing.TB, config ...string) *Server {
	t.Helper()
	return StartWith(t, Options{Config: config, Oracle: true})
}

// StartWith starts any kind of node, and waits until it is ready.
func StartWith(t testing.TB, options Options) *Server {
	t.Helper()
	s := Launch(t, options)
	s.WaitReady()
	return s
}

// Launch starts a node without waiting, for tests of loading and of refusing to start.
func Launch(t testing.TB, options Options) *Server {
	t.Helper()
	s := &Server{Port: options.Port, Dir: options.Dir, env: options.Env}
	if options.Oracle {
		s.program = []string{RequireTool(t, "redis-server")}
	} else if options.Peer != "" {
		s.program = []string{options.Peer.Path(t)}
	} else if options.Binary != "" {
		s.program = []string{options.Binary, "server"}
	} else {
		s.program = []string{Binary(t), "server"}
	}
	if s.Port == 0 {
		s.Port = Port(t)
	}
	if s.Dir == "" {
		s.Dir = t.TempDir()
	}
	s.Addr, s.ConfigFile = Addr(s.Port), filepath.Join(t.TempDir(), "node.conf")
	s.program = slices.Concat(s.program, []string{s.ConfigFile}, options.Arguments)
	lines := []string{"port " + strconv.Itoa(s.Port), "bind 127.0.0.1", conf.Join("dir", s.Dir)}
	if options.Sentinel {
		s.program = append(s.program, "--sentinel")
	} else {
		lines = append(lines, `save ""`, "enable-debug-command yes", "enable-protected-configs yes", "repl-diskless-sync-delay 0")
	}
	lines = append(lines, transportLines(options)...)
	for _, line := range options.Config {
		if words, _ := conf.Split(line); len(words) == 2 && words[0] == "requirepass" {
			s.Password = words[1]
		}
	}
	if err := os.WriteFile(s.ConfigFile, []byte(strings.Join(append(lines, options.Config...), "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.Process = newProcess(t)
	s.Relaunch()
	return s
}

// Relaunch kills the node if it runs, and starts it on the same port and files without waiting.
// The arguments, such as "--appendonly", "yes", hold for this run only.
func (s *Server) Relaunch(arguments ...string) {
	s.t.Helper()
	if s.command != nil {
		s.Kill()
	}
	command := exec.Command(s.program[0], slices.Concat(s.program[1:], arguments)...)
	command.Dir, command.Env = s.Dir, append(os.Environ(), s.env...)
	s.runStart = len(s.Log())
	s.start(command)
}

// Restart is Relaunch, then WaitReady. Call Stop first for an orderly restart.
func (s *Server) Restart(arguments ...string) {
	s.t.Helper()
	s.Relaunch(arguments...)
	s.WaitReady()
}

// Upgrade stops the node in good order, and starts the present build on its files.
func (s *Server) Upgrade() {
	s.t.Helper()
	s.Stop()
	s.program[0] = Binary(s.t)
	s.Restart()
}

// WaitReady waits until the node has loaded its data, and fails the test if it exits instead.
func (s *Server) WaitReady() {
	s.t.Helper()
	Eventually(s.t, s.Addr+" to be ready", func() bool {
		if !s.Running() {
			s.t.Fatalf("%s ended while starting: %v", s.Addr, s.command.ProcessState)
		}
		log := s.Log()[s.runStart:]
		if run := strings.Index(log, "PID: "+strconv.Itoa(s.PID())); run >= 0 {
			return strings.Contains(log[run:], "Ready to accept connections")
		}
		// The log is elsewhere, too quiet or the oracle's, so ask.
		conn, err := net.DialTimeout("tcp", s.Addr, time.Second)
		if err != nil {
			return strings.Contains(log, "Ready to accept connections")
		}
		client := resp.NewClient(conn, time.Second)
		defer client.Close()
		if s.Password != "" {
			// A refusal shows in the next reply.
			_, _ = client.Do("AUTH", s.Password)
		}
		reply, _ := client.Do("PING")
		return reply.Kind != 0 && !strings.HasPrefix(reply.Text, "LOADING")
	})
}

// Client opens a connection that lasts until the test ends.
func (s *Server) Client() *Client {
	s.t.Helper()
	client := Dial(s.t, s.Addr)
	if s.Password != "" {
		client.Must("AUTH", s.Password)
	}
	return client
}

// Do runs one command on a connection of its own, and fails the test on any error.
func (s *Server) Do(arguments ...string) resp.Value {
	s.t.Helper()
	client := s.Client()
	defer client.Close()
	return client.Must(arguments...)
}

// Info returns the fields of INFO.
func (s *Server) Info(sections ...string) Info {
	s.t.Helper()
	return ParseInfo(s.Do(append([]string{"INFO"}, sections...)...).Text)
}

// WaitForInfo waits until a field of INFO has a value.
func (s *Server) WaitForInfo(field, value string) {
	s.t.Helper()
	Eventually(s.t, s.Addr+" to report "+field+":"+value, func() bool { return s.Info()[field] == value })
}
