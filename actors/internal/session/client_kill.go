package session

import (
	"math"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
)

type filter func(*Client) bool

// ClientKill is CLIENT KILL.
func (s *Sessions) ClientKill(c Call) error {
	if len(c.Args) == 3 {
		byAddress, _ := s.parseFilter(c, "addr", c.Args[2])
		if s.closeMatching(c, map[string]filter{"addr": byAddress}) == 0 {
			return redis.Error("ERR No such client")
		}
		c.OK()
		return nil
	}
	// An option given twice counts once, with its last value.
	filters := map[string]filter{"skipme": func(client *Client) bool { return client != c.Client }}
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

func (s *Sessions) parseFilter(c Call, option string, arg []byte) (filter, error) {
	value := string(arg)
	switch option {
	case "id":
		id, err := redis.IntegerIn(arg, 1, math.MaxInt64, redis.Error("ERR client-id should be greater than 0"))
		return func(client *Client) bool { return client.ID == uint64(id) }, err
	case "type":
		wanted, err := parseType(arg)
		return func(client *Client) bool { return client.Link.Type() == wanted }, err
	case "addr":
		return func(client *Client) bool { return client.Peer.RemoteAddress == value }, nil
	case "laddr":
		return func(client *Client) bool { return client.Peer.LocalAddress == value }, nil
	case "user":
		if s.Users.Get(value) == nil {
			return nil, redis.Errorf("No such user '%s'", value)
		}
		return func(client *Client) bool { return client.User == value }, nil
	case "skipme":
		skip := redis.Is(arg, "yes")
		if skip || redis.Is(arg, "no") {
			return func(client *Client) bool { return !skip || client != c.Client }, nil
		}
	}
	return nil, redis.ErrSyntax
}

func (s *Sessions) closeMatching(c Call, filters map[string]filter) int {
	victims := s.host.Clients()
	for _, match := range filters {
		victims = slices.DeleteFunc(victims, func(client *Client) bool { return !match(client) })
	}
	for _, client := range victims {
		c.disconnect(client)
	}
	return len(victims)
}
