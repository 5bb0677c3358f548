package session

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

const errHelloNeedsAuth = redis.Error("NOAUTH HELLO must be called with the client already authenticated, " +
	"otherwise the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and " +
	"select the RESP protocol version at the same time")

// greeting is HELLO's arguments. An option is the index of its first value, or zero.
type greeting struct {
	resp3             bool
	credentials, name int
}

func parseGreeting(c Call) (greeting, error) {
	g := greeting{resp3: c.RESP3}
	if len(c.Args) == 1 {
		return g, nil
	}
	// First, so that no error below lets a password into a log.
	for i, arg := range c.Args {
		if redis.Is(arg, "auth") {
			c.Redact(i + 1)
			c.Redact(i + 2)
		}
	}
	protocol, ok := resp.ParseInt(c.Args[1])
	if !ok {
		return g, redis.Error("ERR Protocol version is not an integer or out of range")
	}
	if protocol != 2 && protocol != 3 {
		return g, redis.Error("NOPROTO unsupported protocol version")
	}
	g.resp3 = protocol == 3
	for i := 2; i < len(c.Args); {
		switch option := c.Args[i]; {
		case redis.Is(option, "auth") && i+2 < len(c.Args):
			g.credentials, i = i+1, i+3
		case redis.Is(option, "setname") && i+1 < len(c.Args):
			err := checkName(c.Args[i+1])
			if err != nil {
				return g, err
			}
			g.name, i = i+1, i+2
		default:
			return g, redis.Errorf("Syntax error in HELLO option '%s'", option)
		}
	}
	return g, nil
}

// Hello is HELLO.
func (s *Sessions) Hello(c Call) error {
	g, err := parseGreeting(c)
	if err == nil && g.credentials != 0 {
		err = s.logIn(c, credentials{user: string(c.Args[g.credentials]), password: c.Args[g.credentials+1]})
	}
	if err != nil {
		return err
	}
	if !c.Client.Has(Authenticated) {
		return errHelloNeedsAuth
	}
	if g.name != 0 {
		c.Client.Name = string(c.Args[g.name])
	}
	c.RESP3 = g.resp3

	mode, role := s.host.Identity()
	process, pairs := s.host.Settings().Process, 6
	if role != "" {
		pairs++
	}
	if process.AvailabilityZone != "" {
		pairs++
	}
	c.Map(pairs)
	c.BulkString("server")
	c.BulkString("redis")
	c.BulkString("version")
	c.BulkString(process.RedisVersion)
	c.BulkString("proto")
	c.Count(c.Client.Protocol())
	c.BulkString("id")
	c.Int(int64(c.Client.ID))
	c.BulkString("mode")
	c.BulkString(mode)
	if role != "" {
		c.BulkString("role")
		c.BulkString(role)
	}
	c.BulkString("modules")
	c.Array(0)
	if process.AvailabilityZone != "" {
		c.BulkString("availability_zone")
		c.BulkString(process.AvailabilityZone)
	}
	return nil
}

// Ping is PING.
func Ping(c Call) error {
	var message []byte
	if len(c.Args) == 2 {
		message = c.Args[1]
	}
	switch {
	case len(c.Args) > 2:
		return c.WrongArity()
	case c.Client.Has(IsSubscriber) && !c.RESP3:
		c.Array(2)
		c.BulkString("pong")
		c.Bulk(message)
	case len(c.Args) == 2:
		c.Bulk(message)
	default:
		c.Status("PONG")
	}
	return nil
}

// Quit is QUIT.
func Quit(c Call) error {
	c.OK()
	c.Client.Link.Disconnect(true)
	return nil
}
