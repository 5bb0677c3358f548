package frontend

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
)

// Error is an error reply. It starts with its code.
type Error = redis.Error

// Errorf makes an error reply with the code ERR.
func Errorf(format string, args ...any) error { return redis.Errorf(format, args...) }

// Errors that many commands share.
const (
	ErrSyntax     = redis.ErrSyntax
	ErrNotInteger = redis.ErrNotInteger
)

// Command is a row of the sentinel's table. Its Group is "server" unless set.
type Command = redis.Spec[*Call]

// Call is one command being run. Replies are written to it. It may be kept until it is answered.
type Call struct {
	redis.Call
	// Args is the arguments as text.
	Args []string

	client *client
}

func (c *Call) session() session.Call {
	return session.Call{Call: c.Base(), Client: &c.client.Client, Origin: &c.client.Client}
}

// Overflowing is always false: no reply of a sentinel is much larger than its request.
func (c *Call) Overflowing() bool { return false }

// Suspend holds the client's reply, and its later commands, until the returned function is called.
// That must happen exactly once, and not before the command has returned.
func (c *Call) Suspend() (finish func(reply func() error)) {
	f := c.client.frontend
	c.client.waiting = true
	return func(reply func() error) {
		c.client.waiting = false
		f.respond(c, func(*Call) error { return reply() })
		f.resume(c.client)
	}
}

// Excerpt shortens a user's word for an error.
func Excerpt(word string) string { return word[:min(len(word), 128)] }

// WriteFields writes names and values, given in turn, as a map.
func WriteFields(w *resp.Writer, fields ...string) {
	w.Map(len(fields) / 2)
	for _, text := range fields {
		w.BulkString(text)
	}
}

func (f *Frontend) dispatch(c *client, args [][]byte) {
	call := &Call{Call: redis.Call{Writer: &c.Out, Args: args}, client: c}
	for _, arg := range args {
		call.Args = append(call.Args, string(arg))
	}
	c.LastActiveMs = terms.Now()
	f.respond(call, f.run)
}

func (f *Frontend) respond(call *Call, write func(*Call) error) {
	start := len(call.Buf)
	err := write(call)
	if err != nil {
		call.Buf = call.Buf[:start]
		call.Error(redis.ErrorText(err))
		f.stats.errors++
	}
	if !call.client.waiting {
		call.client.SettleReply(call.Base(), start)
	}
	f.touch(call.client)
}

func (f *Frontend) run(call *Call) error {
	spec, err := f.table.Find(call.Base().Args)
	if err != nil {
		return err
	}
	call.Command, call.Flags = spec.Command(), spec.Flags
	call.client.LastCommand = call.Command
	err = f.admit(call.session())
	if err != nil {
		return err
	}
	f.stats.commands++
	return spec.Run(call)
}

func (f *Frontend) admit(c session.Call) error {
	err := f.CheckAuthenticated(c.Client, c.Flags)
	if err != nil {
		return err
	}
	denial := f.Denied(c.Client, 0, c.Command, c.Args)
	if denial != nil {
		f.Record(c, denial)
		return redis.Error(denial.Reply())
	}
	return session.CheckSubscribed(c.Client, c.Call)
}
