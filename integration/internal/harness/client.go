package harness

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/proto/resp"
)

// Client is a plain RESP connection. Do, Send and Receive return errors; the rest fail the test.
type Client struct {
	*resp.Client
	t testing.TB
}

// Dial connects to HOST:PORT or the path of a Unix socket, until the test ends.
func Dial(t testing.TB, addr string) *Client {
	t.Helper()
	network := "tcp"
	if strings.HasPrefix(addr, "/") {
		network = "unix"
	}
	conn, err := net.DialTimeout(network, addr, Patience)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &Client{resp.NewClient(conn, Patience), t}
}

// Try runs one command on a connection of its own, for nodes that may be down.
func Try(addr string, arguments ...string) (resp.Value, error) {
	conn, err := net.DialTimeout("tcp", addr, Patience)
	if err != nil {
		return resp.Value{}, err
	}
	defer conn.Close()
	return resp.NewClient(conn, Patience).Do(arguments...)
}

// Must runs a command that must succeed.
func (c *Client) Must(arguments ...string) resp.Value {
	c.t.Helper()
	reply, err := c.Do(arguments...)
	if err != nil {
		c.t.Fatalf("%.80q: %v", arguments, err)
	}
	return reply
}

// Expect runs a command and compares its reply, as Show writes it.
func (c *Client) Expect(want string, arguments ...string) {
	c.t.Helper()
	reply, err := c.Do(arguments...)
	if err != nil && reply.Err() == nil {
		c.t.Fatalf("%.80q: %v", arguments, err)
	}
	if got := Show(reply); got != want {
		c.t.Fatalf("%.80q: got %q, want %q", arguments, got, want)
	}
}

// Info returns the fields of INFO.
func (c *Client) Info(sections ...string) Info {
	c.t.Helper()
	return ParseInfo(c.Must(append([]string{"INFO"}, sections...)...).Text)
}

// Show writes a reply briefly: OK, 3, text, nil, [a [b c]], -ERR message.
func Show(reply resp.Value) string {
	switch reply.Kind {
	case resp.Null:
		return "nil"
	case resp.Error, resp.BulkError:
		return "-" + reply.Text
	case resp.Array, resp.Set, resp.Map, resp.Push:
		items := make([]string, len(reply.Items))
		for i, item := range reply.Items {
			items[i] = Show(item)
		}
		return "[" + strings.Join(items, " ") + "]"
	default:
		return reply.Text
	}
}

// Info holds the fields of INFO, or of anything else in its format.
type Info map[string]string

// ParseInfo reads name:value lines.
func ParseInfo(text string) Info {
	info := Info{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimRight(line, "\r\n"), ":"); ok {
			info[name] = value
		}
	}
	return info
}

// Int returns a field as a number, or -1 if it is missing or not one.
func (i Info) Int(name string) int64 {
	n, err := strconv.ParseInt(i[name], 10, 64)
	if err != nil {
		return -1
	}
	return n
}
