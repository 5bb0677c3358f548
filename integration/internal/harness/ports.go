package harness

import (
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

// Ports come from below the range that the kernel gives to outgoing connections, so one stays free
// while its server restarts. Each one's cluster bus port lies in a range of its own, below it too.
const (
	firstPort     = 12000
	portCount     = 4000
	busPortOffset = 10000
)

// Port reserves a loopback port until the test ends, against every other test process too. The
// port 10000 above it is free as well, and both are free for UDP.
func Port(t testing.TB) int {
	t.Helper()
	return Ports(t, 1)
}

// Ports reserves n consecutive ports as Port does, and returns the first.
func Ports(t testing.TB, n int) int {
	t.Helper()
	dir, err := sharedDir("ports")
	if err != nil {
		t.Fatal(err)
	}
	for range 1000 {
		first := firstPort + rand.IntN(portCount-n)
		var locks []*os.File
		release := func() {
			for _, lock := range locks {
				lock.Close()
			}
		}
		for port := first; port < first+n; port++ {
			lock, err := lockFile(filepath.Join(dir, strconv.Itoa(port)), syscall.LOCK_EX|syscall.LOCK_NB)
			if err != nil {
				break
			}
			if !isFree(port) || !isFree(port+busPortOffset) {
				lock.Close()
				break
			}
			locks = append(locks, lock)
		}
		if len(locks) == n {
			t.Cleanup(release)
			return first
		}
		release()
	}
	t.Fatalf("found no %d free ports in a row", n)
	return 0
}

// Addr is the loopback address of a port.
func Addr(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func isFree(port int) bool {
	// A child forked meanwhile would hold the probing sockets open until it execs.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	tcp, err := net.Listen("tcp", Addr(port))
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", Addr(port))
	if err != nil {
		return false
	}
	udp.Close()
	return true
}
