package gateway

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// exchange sends bytes, half-closes, and returns all that comes back.
func exchange(t *testing.T, server *harness.Server, request string) string {
	t.Helper()
	conn := harness.Dial(t, server.Addr).Conn.(*net.TCPConn)
	must(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	_, err := io.WriteString(conn, request)
	must(t, err)
	// A server that has already hung up may reset the connection after its reply.
	_ = conn.CloseWrite()
	reply, _ := io.ReadAll(conn)
	return string(reply)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestOddRequestsAreAnsweredAsRedisDoes(t *testing.T) {
	t.Parallel()
	ours, oracle := harness.Start(t, "requirepass secret"), harness.StartOracle(t, "requirepass secret")
	overlong := strings.Repeat("1", 64<<10)
	requests := []string{"*11\r\n", "*1\r\n$16385\r\n", "*10\r\n$16384\r\n", "1" + overlong, "*" + overlong, "*1\r\n$" + overlong, "\x00" + overlong}
	for _, request := range []string{
		"\r\n\n*0\r\n*-1\r\nPING\n",
		"ECHO \"a\\x41\\n\\q\\x4\"\r\nECHO 'a\\'\\n'\r\nECHO a\"b c\"\r\n \t ECHO \v x\vy \r\n",
		"ECHO \"open\r\n", "ECHO 'a'b\r\n", "ECHO \"a\\\r\n",
		"*x\r\n", "*+1\r\n", "*01\r\n", "*\r\n", "*2147483648\r\n", "*2147483647\r\n",
		"*1\r\nPING\r\n", "*1\r\n\r\n", "*1\r\n\xff\r\n",
		"*1\r\n$-1\r\n", "*1\r\n$ 4\r\n", "*1\r\n$536870913\r\n", "*1\r\n$536870912\r\n",
		"*1\r?$4\r?PING??PING\r\n",
		"PING\r\nQUIT\r\nPING\r\n",
		"*11\r\n$6\r\nEXISTS\r\n" + strings.Repeat("$1\r\nk\r\n", 10),
	} {
		requests = append(requests, "AUTH secret\r\n"+request)
	}
	for _, request := range requests {
		if got, want := exchange(t, ours, request), exchange(t, oracle, request); got != want {
			t.Errorf("%.70q: got %q, want %q", request, got, want)
		}
	}
}

func TestLargeValueSurvivesTheRoundTrip(t *testing.T) {
	t.Parallel()
	client := harness.Start(t).Client()
	value := strings.Repeat("0123456789abcdef\r\n", 1<<20)
	client.Must("SET", "large", value)
	if client.Must("GET", "large").Text != value {
		t.Error("the value changed")
	}
}
