package frontend

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/files"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/proto/observe"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// maxPrefixBytes bounds the tracking prefixes of one client.
	maxPrefixBytes = 64 << 10

	errNoACLFile = redis.Error("ERR This Redis instance is not configured to use an ACL file. " +
		"A sentinel without one keeps its users in its config file: use SENTINEL FLUSHCONFIG.")
)

// shared makes a row's handler from one of the session package.
func shared(run func(session.Call) error) func(*Call) error {
	return func(c *Call) error { return run(c.session()) }
}

// withOneOption is shared for a subcommand that takes one argument at most.
func withOneOption(run func(session.Call) error) func(*Call) error {
	return func(c *Call) error {
		if len(c.Args) > 3 {
			return c.WrongArity()
		}
		return run(c.session())
	}
}

func (f *Frontend) reset(c *Call) error {
	f.Reset(&c.client.Client)
	c.client.tracking = nil
	c.Status("RESET")
	return nil
}

func (f *Frontend) loadUsers(c *Call) error {
	if f.settings.Security.Aclfile == "" {
		return errNoACLFile
	}
	text, err := files.ReadUsers(f.settings)
	if err != nil {
		return err
	}
	return f.LoadUsers(c.session(), text)
}

func (f *Frontend) saveUsers(c *Call) error {
	if f.settings.Security.Aclfile == "" {
		return errNoACLFile
	}
	err := files.WriteUsers(f.settings, []byte(f.Users.Text()))
	if err != nil {
		return err
	}
	c.OK()
	return nil
}

// setTracking only remembers the options. Libraries turn tracking on for every connection, those
// to sentinels too, but a sentinel has no keys to invalidate.
func (f *Frontend) setTracking(c *Call) error {
	wanted, err := f.ParseTracking(c.Base().Args[3:])
	switch {
	case err != nil:
	case strings.EqualFold(c.Args[2], "off"):
		c.client.tracking = nil
	case strings.EqualFold(c.Args[2], "on"):
		err = c.client.track(&wanted)
	default:
		err = redis.ErrSyntax
	}
	if err == nil {
		c.OK()
	}
	return err
}

// track replaces the client's options, except that prefixes add up.
func (c *client) track(wanted *session.Tracking) error {
	err := wanted.Check(nil)
	if err != nil {
		return err
	}
	if wanted.Broadcast && c.tracking != nil {
		wanted.Prefixes = append(wanted.Prefixes, c.tracking.Prefixes...)
	}
	slices.Sort(wanted.Prefixes)
	wanted.Prefixes = slices.Compact(wanted.Prefixes)
	if sizeOf(wanted.Prefixes) > maxPrefixBytes {
		return redis.Errorf("A client's prefixes can take at most %d bytes", maxPrefixBytes)
	}
	c.tracking = wanted
	return nil
}

func setCaching(c *Call) error {
	err := c.client.tracking.CheckCaching(c.Base().Args[2])
	if err == nil {
		c.OK()
	}
	return err
}

func describeTracking(c *Call) error {
	c.client.tracking.Write(c.Writer)
	return nil
}

func getRedirect(c *Call) error {
	c.Int(c.client.tracking.Redirection())
	return nil
}

func (f *Frontend) showTree(c *Call) error {
	observe.WriteTree(c.Writer, f.system.Tree())
	return nil
}

func (f *Frontend) injectPanic(c *Call) error {
	switch {
	case !f.MayDebug(&c.client.Client):
		return redis.Errorf("DEBUG command not allowed. Set enable-debug-command in the config file, and restart the sentinel.")
	case !f.system.Has(c.Args[2]):
		return redis.Errorf("no actor has that path")
	}
	f.system.SendTo(c.Args[2], &pb.InjectPanic{})
	c.OK()
	return nil
}
