package connection

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/info"
	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/version"
)

const errHelloNeedsAuth = redis.Error("NOAUTH HELLO must be called with the client already authenticated, " +
	"otherwise the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and " +
	"select the RESP protocol version at the same time")

// greeting is HELLO's arguments. An option is the index of its first value, or zero.
type greeting struct {
	resp3             bool
	credentials, name int
}

func parseGreeting(c *engine.Call) (greeting, error) {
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
			if err := clients.CheckName(c.Args[i+1]); err != nil {
				return g, err
			}
			g.name, i = i+1, i+2
		default:
			return g, redis.Errorf("Syntax error in HELLO option '%s'", option)
		}
	}
	return g, nil
}

func (authenticate Authenticator) hello(c *engine.Call) error {
	g, err := parseGreeting(c)
	if err == nil && g.credentials != 0 {
		err = authenticate(c, c.Args[g.credentials], c.Args[g.credentials+1])
	}
	if err != nil {
		return err
	}
	if !c.Client.Has(engine.Authenticated) {
		return errHelloNeedsAuth
	}
	if g.name != 0 {
		c.Client.Name = string(c.Args[g.name])
	}
	c.RESP3 = g.resp3

	role := "master"
	if c.Engine().Mode.Replica {
		role = "replica"
	}
	c.Map(7)
	c.BulkString("server")
	c.BulkString("redis")
	c.BulkString("version")
	c.BulkString(version.Redis)
	c.BulkString("proto")
	c.Count(clients.Protocol(c.Client))
	c.BulkString("id")
	c.Int(int64(c.Client.ID))
	c.BulkString("mode")
	c.BulkString(info.Mode(c.Engine()))
	c.BulkString("role")
	c.BulkString(role)
	c.BulkString("modules")
	c.Array(0)
	return nil
}
