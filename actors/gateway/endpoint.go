package gateway

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"strconv"
	"strings"
	"syscall"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/network"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// endpoint is one place to listen.
type endpoint struct {
	network, address string
	tls              bool
	// An optional address is skipped if the machine does not have it.
	optional bool
}

func endpoints(settings *pb.Settings) []endpoint {
	var all []endpoint
	for _, bind := range netconf.Binds(settings.Network.GetBind()) {
		for i, port := range []int64{settings.Network.GetPort(), settings.Tls.GetPort()} {
			if port != 0 {
				address := net.JoinHostPort(bind.Host, strconv.FormatInt(port, 10))
				all = append(all, endpoint{network: "tcp" + bind.Family, address: address, tls: i == 1, optional: bind.Optional})
			}
		}
	}
	path := settings.Network.GetUnixsocket()
	if path != "" {
		all = append(all, endpoint{network: "unix", address: netconf.Resolve(settings.Process.GetDir(), path)})
	}
	return all
}

func (e endpoint) listen(sockets network.Network, settings *pb.NetworkSettings) (net.Listener, error) {
	listener, err := e.bind(sockets)
	if err == nil {
		err = e.tune(listener, settings)
		if err != nil {
			listener.Close()
		}
	}
	if err != nil {
		operation, ok := errors.AsType[*net.OpError](err)
		if ok {
			err = operation.Err
		}
		return nil, fmt.Errorf("%s: %w", e.failure(), err)
	}
	return listener, nil
}

// failure starts with the words that scripts look for in Redis's log.
func (e endpoint) failure() string {
	_, port, err := net.SplitHostPort(e.address)
	if err == nil && e.network != "unix" {
		return fmt.Sprintf("Failed listening on port %s (%s)", port, e.address)
	}
	return "Failed opening Unix socket " + e.address
}

func (e endpoint) bind(sockets network.Network) (net.Listener, error) {
	if e.network == "unix" {
		limit := len(syscall.RawSockaddrUnix{}.Path)
		if len(e.address) >= limit {
			return nil, fmt.Errorf("the path of a Unix socket must be under %d bytes", limit)
		}
		removeStaleSocket(e.address)
	}
	return sockets.Listen(e.network, e.address)
}

func (e endpoint) tune(listener net.Listener, settings *pb.NetworkSettings) error {
	// The group comes first, so that the mode never lets in another.
	if settings.GetUnixsocketgroup() != "" && e.network == "unix" {
		err := giveToGroup(e.address, settings.GetUnixsocketgroup())
		if err != nil {
			return fmt.Errorf("unixsocketgroup: %w", err)
		}
	}
	mode := settings.GetUnixsocketperm()
	if mode != 0 && e.network == "unix" {
		err := os.Chmod(e.address, fs.FileMode(mode)&fs.ModePerm)
		if err != nil {
			return err
		}
	}
	socket, hasDescriptor := listener.(syscall.Conn)
	backlog := settings.GetTcpBacklog()
	if hasDescriptor && backlog > 0 {
		// Listening again only changes the length of the queue.
		return control(socket, func(fd int) error { return syscall.Listen(fd, int(backlog)) })
	}
	return nil
}

// giveToGroup takes a group's name, or its number.
func giveToGroup(path, name string) error {
	number := name
	group, lookupErr := user.LookupGroup(name)
	if lookupErr == nil {
		number = group.Gid
	}
	id, err := strconv.ParseUint(number, 10, 31)
	if err != nil {
		return fmt.Errorf("%w; for a group that is not in /etc/group, give its number", lookupErr)
	}
	return os.Chown(path, -1, int(id))
}

// skippable reports whether the server may start without this endpoint, given why it failed.
func (e endpoint) skippable(err error) bool {
	_, unresolved := errors.AsType[*net.DNSError](err)
	return e.optional && (unresolved || errors.Is(err, syscall.EADDRNOTAVAIL)) ||
		strings.HasSuffix(e.network, "6") && (errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EPROTONOSUPPORT))
}

// removeStaleSocket removes what a killed server left, but no live socket and no other file.
func removeStaleSocket(path string) {
	info, err := os.Lstat(path)
	if err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		os.Remove(path)
	}
}

func control(conn syscall.Conn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var useErr error
	err = raw.Control(func(fd uintptr) { useErr = use(int(fd)) })
	if err != nil {
		return err
	}
	return useErr
}
