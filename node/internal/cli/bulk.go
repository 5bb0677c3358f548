package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

func (c *client) scan(ctx context.Context) error {
	for cursor := "0"; ; {
		reply, err := c.do(ctx, []string{"SCAN", cursor, "MATCH", c.Pattern, "COUNT", "1000"}, c.printPush)
		err = errors.Join(err, reply.Err())
		if err != nil {
			return err
		}
		if len(reply.Items) != 2 {
			return errors.New("the reply to SCAN is not a cursor and keys")
		}
		for _, key := range reply.Items[1].Items {
			_, err := c.out.WriteString(format(key, c.Format, false))
			if err != nil {
				return err
			}
		}
		cursor = reply.Items[0].Text
		if cursor == "0" || !dial.Pause(ctx, c.Interval) {
			return ctx.Err()
		}
	}
}

// pipePatience is how long a silent server is awaited once all input is sent. Input that ends in
// the middle of a command would otherwise hang.
const pipePatience = 30 * time.Second

// pipe knows the last reply by echoing a random word after the input.
func (c *client) pipe(ctx context.Context, input io.Reader) error {
	err := c.connect(ctx)
	if err != nil {
		return err
	}
	conn, last := c.conn, rand.Text()
	sent := make(chan struct{})
	go func() {
		ending := strings.NewReader("\r\n" + string(resp.AppendCommand(nil, "ECHO", last)))
		// A failure to send shows as a failure to receive.
		_, _ = io.Copy(conn.Conn, io.MultiReader(input, ending))
		close(sent)
		_ = conn.Conn.SetReadDeadline(time.Now().Add(pipePatience))
	}()
	replies, failures := 0, 0
	for {
		select {
		case <-sent:
			_ = conn.Conn.SetReadDeadline(time.Now().Add(pipePatience))
		default:
		}
		reply, err := resp.ReadValue(conn.Reader)
		if err != nil {
			return fmt.Errorf("%w after %d replies: %w", errLost, replies, err)
		}
		if reply.Text == last {
			break
		}
		replies++
		if reply.Err() != nil {
			failures++
			fmt.Fprintln(c.warnings, reply.Text)
		}
	}
	fmt.Fprintf(c.out, "errors: %d, replies: %d\n", failures, replies)
	if failures > 0 {
		return fmt.Errorf("%d commands failed", failures)
	}
	return nil
}
