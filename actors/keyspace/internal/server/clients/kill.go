package clients

import (
	"math"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

type filter func(*engine.Client) bool

func (s *Clients) kill(c *engine.Call) error {
	if len(c.Args) == 3 {
		byAddress, _ := s.parseFilter(c, "addr", c.Args[2])
		if s.closeMatching(c, map[string]filter{"addr": byAddress}) == 0 {
			return redis.Error("ERR No such client")
		}
		c.OK()
		return nil
	}
	// An option given twice counts once, with its last value.
	filters := map[string]filter{"skipme": func(client *engine.Client) bool { return client != c.Client }}
	for pair := range slices.Chunk(c.Args[2:], 2) {
		if len(pair) < 2 {
			return redis.ErrSyntax
		}
		option := strings.ToLower(string(pair[0]))
		match, err := s.parseFilter(c, option, pair[1])
		if err != nil {
			return err
		}
		filters[option] = match
	}
	c.Count(s.closeMatching(c, filters))
	return nil
}

func (s *Clients) parseFilter(c *engine.Call, option string, arg []byte) (filter, error) {
	value := string(arg)
	switch option {
	case "id":
		id, err := redis.IntegerIn(arg, 1, math.MaxInt64, redis.Error("ERR client-id should be greater than 0"))
		return func(client *engine.Client) bool { return client.ID == uint64(id) }, err
	case "type":
		wanted, err := parseType(arg)
		return func(client *engine.Client) bool { return typeOf(client) == wanted }, err
	case "addr":
		return func(client *engine.Client) bool { return client.Peer.RemoteAddress == value }, nil
	case "laddr":
		return func(client *engine.Client) bool { return client.Peer.LocalAddress == value }, nil
	case "user":
		if !s.peers.UserExists(value) {
			return nil, redis.Errorf("No such user '%s'", value)
		}
		return func(client *engine.Client) bool { return client.User == value }, nil
	case "skipme":
		if skip := redis.Is(arg, "yes"); skip || redis.Is(arg, "no") {
			return func(client *engine.Client) bool { return !skip || client != c.Client }, nil
		}
	}
	return nil, redis.ErrSyntax
}

func (s *Clients) closeMatching(c *engine.Call, filters map[string]filter) int {
	victims := s.engine.Clients()
	for _, match := range filters {
		victims = slices.DeleteFunc(victims, func(client *engine.Client) bool { return !match(client) })
	}
	for _, client := range victims {
		Disconnect(c, client)
	}
	return len(victims)
}

// Disconnect closes a client for a command. The client that sent the command gets its reply first.
func Disconnect(c *engine.Call, client *engine.Client) {
	if client == c.Origin() {
		c.Engine().CloseAfterReply(client)
	} else {
		c.Engine().CloseClient(client)
	}
}
