package resp

import (
	"bufio"
	"net"
	"time"
)

// Client is a plain, blocking RESP connection. One goroutine may send while another receives.
type Client struct {
	Conn   net.Conn
	Reader *bufio.Reader
	// Timeout bounds each Send and Receive. Zero means no bound.
	Timeout time.Duration
}

// NewClient wraps an open connection.
func NewClient(conn net.Conn, timeout time.Duration) *Client {
	return &Client{Conn: conn, Reader: bufio.NewReader(conn), Timeout: timeout}
}

// Do sends a command and reads its reply. An error reply comes back as a ServerError too.
func (c *Client) Do(args ...string) (Value, error) {
	if err := c.Send(args...); err != nil {
		return Value{}, err
	}
	reply, err := c.Receive()
	if err != nil {
		return Value{}, err
	}
	return reply, reply.Err()
}

// Send writes a command.
func (c *Client) Send(args ...string) error {
	if err := c.Conn.SetWriteDeadline(c.deadline()); err != nil {
		return err
	}
	_, err := c.Conn.Write(AppendCommand(nil, args...))
	return err
}

// Receive reads the next reply. An error reply is a value here, not an error.
func (c *Client) Receive() (Value, error) {
	if err := c.Conn.SetReadDeadline(c.deadline()); err != nil {
		return Value{}, err
	}
	return ReadValue(c.Reader)
}

// Close closes the connection.
func (c *Client) Close() error { return c.Conn.Close() }

func (c *Client) deadline() time.Time {
	if c.Timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(c.Timeout)
}
