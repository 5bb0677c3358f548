package daemon

import (
	"errors"
	"net"
	"os"
	"syscall"
	"time"
)

// Supervisor is the init system that waits for this process: "systemd", "upstart" or none.
type Supervisor string

// FindSupervisor interprets the supervised directive. The error says why one named is not there.
func FindSupervisor(mode string) (Supervisor, error) {
	switch {
	case (mode == "auto" || mode == "upstart") && os.Getenv("UPSTART_JOB") != "":
		return "upstart", nil
	case (mode == "auto" || mode == "systemd") && os.Getenv("NOTIFY_SOCKET") != "":
		return "systemd", nil
	case mode == "upstart":
		return "", errors.New("supervised is upstart, but upstart did not start this process: UPSTART_JOB is unset")
	case mode == "systemd":
		return "", errors.New("systemd supervision requested, but NOTIFY_SOCKET not found")
	}
	return "", nil
}

// Ready says that the data is loaded and commands are served.
func (s Supervisor) Ready() error {
	if s == "upstart" {
		return syscall.Kill(os.Getpid(), syscall.SIGSTOP)
	}
	return s.notify("STATUS=Ready to accept connections\nREADY=1\n")
}

// Stopping says that the process is about to exit.
func (s Supervisor) Stopping() error { return s.notify("STOPPING=1\n") }

func (s Supervisor) notify(state string) error {
	if s != "systemd" {
		return nil
	}
	conn, err := net.Dial("unixgram", os.Getenv("NOTIFY_SOCKET"))
	if err != nil {
		return err
	}
	defer conn.Close()
	err = conn.SetWriteDeadline(time.Now().Add(time.Second))
	if err != nil {
		return err
	}
	_, err = conn.Write([]byte(state))
	return err
}
