package main

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/understudy-db/understudy/proto/resp"
)

const loopback = "127.0.0.1"

// server is a running process of the trial's binary.
type server struct {
	*trial
	port, home string
	directives []string
	pid        int
	kill       func()
	control    *resp.Client
	// With a TLS port, loads go there.
	tlsPort   string
	authority *x509.CertPool
}

// start runs a server without persistence, unless directives turn it on.
func (t *trial) start(directives ...string) *server {
	s := &server{trial: t, home: filepath.Join(t.dir, strconv.Itoa(len(t.servers))), directives: directives, kill: func() {}}
	t.servers = append(t.servers, s)
	s.port = t.freePort()
	if t.check(os.Mkdir(s.home, 0o700)) {
		s.launch()
	}
	return s
}

func (t *trial) freePort() string {
	listener, err := net.Listen("tcp", loopback+":0")
	if !t.check(err) {
		return ""
	}
	defer listener.Close()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}

func (s *server) loadPort() string { return cmp.Or(s.tlsPort, s.port) }

// launch starts the process and waits until its data is loaded.
func (s *server) launch() {
	log, err := os.Create(filepath.Join(s.home, "output"))
	if !s.check(err) {
		return
	}
	defer log.Close()
	args := slices.Concat([]string{"--port", s.port, "--bind", loopback, "--dir", s.home, "--save", ""}, s.directives)
	if s.side == ours {
		args = slices.Concat([]string{"server"}, args, s.ownArguments)
	}
	process := exec.Command(s.binary, args...)
	process.Stdout, process.Stderr = log, log
	process.Env = append(os.Environ(), "GODEBUG="+strings.TrimPrefix(os.Getenv("GODEBUG")+",gctrace=1", ","))
	// In a group of its own, so that its forked children end with it.
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if !s.check(process.Start()) {
		return
	}
	s.pid = process.Process.Pid
	s.supervise(process)

	s.until("the server to listen", func() bool {
		conn, err := net.Dial("tcp", loopback+":"+s.port)
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
	s.control = s.connect()
	s.until("the data to load", func() bool { return s.info("persistence", "loading") != "1" })
}

func (s *server) supervise(process *exec.Cmd) {
	wanted, dismiss := context.WithCancel(context.Background())
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		if err := process.Wait(); wanted.Err() == nil {
			output := s.output()
			s.fail(fmt.Errorf("the server ended (%w):\n%s", err, output[max(0, len(output)-1000):]))
		}
	}()
	s.kill = func() {
		dismiss()
		select {
		case <-exited:
		default:
			_ = syscall.Kill(-process.Process.Pid, syscall.SIGKILL) // it may just have ended
			<-exited
		}
	}
}

func (s *server) output() string {
	text, _ := os.ReadFile(filepath.Join(s.home, "output"))
	return string(text)
}

// connect returns a client that is closed when the trial ends, or nil if it has ended.
func (s *server) connect() *resp.Client {
	conn, err := new(net.Dialer).DialContext(s.ctx, "tcp", loopback+":"+s.port)
	if err != nil {
		s.fail(err)
		return nil
	}
	context.AfterFunc(s.ctx, func() { conn.Close() })
	return resp.NewClient(conn, patience)
}

func (s *server) do(args ...string) resp.Value { return s.doOn(s.control, args...) }

func (s *server) doOn(client *resp.Client, args ...string) resp.Value {
	if !s.check(nil) {
		return resp.Value{}
	}
	reply, err := client.Do(args...)
	if err != nil {
		s.fail(fmt.Errorf("%s: %w", args[0], err))
	}
	return reply
}

func (s *server) info(section, field string) string {
	for line := range strings.Lines(s.do("INFO", section).Text) {
		if value, found := strings.CutPrefix(line, field+":"); found {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func (s *server) expectKeys(count int) {
	if got := s.do("DBSIZE").Int; got != int64(count) {
		s.fail(fmt.Errorf("the server has %d keys, not %d", got, count))
	}
}
