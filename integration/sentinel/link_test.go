package sentinel_test

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// narrowLink returns a port that leads to a server, and carries only so many bytes a second back.
func narrowLink(t testing.TB, server string, bytesPerSecond int) (port int) {
	port = harness.Port(t)
	listener, err := net.Listen("tcp", harness.Addr(port))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go carry(client, server, bytesPerSecond)
		}
	}()
	return port
}

func carry(client net.Conn, address string, bytesPerSecond int) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(server, client) // either end closing ends it
		server.Close()
	}()
	buffer := make([]byte, 16<<10)
	for {
		n, err := server.Read(buffer)
		if err != nil {
			return
		}
		time.Sleep(time.Duration(n) * time.Second / time.Duration(bytesPerSecond))
		_, err = client.Write(buffer[:n])
		if err != nil {
			return
		}
	}
}
