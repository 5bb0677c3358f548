package session

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

// FilterSyntax is the options of CLIENT LIST and CLIENT KILL, but for their NOT- forms.
const FilterSyntax = "[ID client-id [client-id ...]] [TYPE <NORMAL|MASTER|PRIMARY|REPLICA|PUBSUB>] [USER username] [ADDR ip:port] " +
	"[LADDR ip:port] [SKIPME <YES|NO>] [MAXAGE maxage] [IDLE idle] [NAME name] [FLAGS flags] [LIB-NAME libname] [LIB-VER libver] " +
	"[DB db] [CAPA capa] [IP ip]"

// flagLetters are those that CLIENT LIST has in Redis or Valkey.
const flagLetters = "OSMPxbtRBdcuAUreTIiEN"

type filter func(*Client) bool

// filters are by option, since one that is given twice counts with its last value.
type filters map[string]filter

// ClientKill is CLIENT KILL.
func (s *Sessions) ClientKill(c Call) error {
	options, byAddress := slices.Concat([][]byte{[]byte("skipme"), []byte("yes")}, c.Args[2:]), len(c.Args) == 3
	if byAddress {
		options = [][]byte{[]byte("addr"), c.Args[2]}
	}
	victims, err := s.matching(c, options)
	if err != nil {
		return err
	}
	if byAddress && len(victims) == 0 {
		return redis.Error("ERR No such client")
	}
	for _, client := range victims {
		c.disconnect(client)
	}
	if byAddress {
		c.OK()
	} else {
		c.Count(len(victims))
	}
	return nil
}

// matching returns the clients that pass every option.
func (s *Sessions) matching(c Call, options [][]byte) ([]*Client, error) {
	all := filters{}
	for len(options) > 0 {
		if len(options) < 2 {
			return nil, redis.ErrSyntax
		}
		option := strings.ToLower(string(options[0]))
		subject, negated := strings.CutPrefix(option, "not-")
		var match filter
		var err error
		values := 1
		switch {
		case subject == "id":
			match, values, err = parseIDs(options[1:])
		case negated && (subject == "skipme" || subject == "maxage" || subject == "idle"):
			err = redis.ErrSyntax
		default:
			match, err = s.parseFilter(c, option, options[1])
		}
		if err != nil {
			return nil, err
		}
		earlier := all[option]
		all[option] = func(client *Client) bool { return match(client) != negated }
		if option == "not-id" && earlier != nil {
			// Every client that is named is spared.
			all[option] = func(client *Client) bool { return earlier(client) && !match(client) }
		}
		options = options[1+values:]
	}
	clients := s.host.Clients()
	for _, match := range all {
		clients = slices.DeleteFunc(clients, func(client *Client) bool { return !match(client) })
	}
	return clients, nil
}

// parseIDs takes one id, and as many more as follow.
func parseIDs(args [][]byte) (match filter, used int, err error) {
	ids := map[uint64]bool{}
	for _, arg := range args {
		id, isNumber := resp.ParseInt(arg)
		if !isNumber && used > 0 {
			break
		}
		if !isNumber || id < 1 {
			return nil, 0, redis.Error("ERR client-id should be greater than 0")
		}
		ids[uint64(id)] = true
		used++
	}
	return func(client *Client) bool { return ids[client.ID] }, used, nil
}

func (s *Sessions) parseFilter(c Call, option string, arg []byte) (filter, error) {
	value := string(arg)
	equals := func(field func(*Client) string) (filter, error) {
		return func(client *Client) bool { return value != "" && field(client) == value }, nil
	}
	switch strings.TrimPrefix(option, "not-") {
	case "type":
		wanted, err := parseType(arg)
		return func(client *Client) bool { return client.Link.Type() == wanted }, err
	case "addr":
		return equals(func(client *Client) string { return client.Peer.RemoteAddress })
	case "laddr":
		return equals(func(client *Client) string { return client.Peer.LocalAddress })
	case "ip":
		return equals(ipOf)
	case "name":
		return equals(func(client *Client) string { return client.Name })
	case "lib-name":
		return equals(func(client *Client) string { return client.libraryName })
	case "lib-ver":
		return equals(func(client *Client) string { return client.libraryVersion })
	case "user":
		if s.Users.Get(value) == nil {
			return nil, redis.Errorf("No such user '%s'", value)
		}
		return equals(func(client *Client) string { return client.User })
	case "maxage":
		return s.parseAge(option, arg, func(client *Client) int64 { return client.CreatedMs })
	case "idle":
		return s.parseAge(option, arg, func(client *Client) int64 { return client.LastActiveMs })
	case "db":
		return s.parseDatabase(strings.ToUpper(option), arg)
	case "flags":
		return s.parseFlags(option, value)
	case "capa":
		if strings.Trim(value, "r") != "" {
			return nil, unknownLetters("capa", option, value)
		}
		return func(client *Client) bool { return value == "" || client.Has(FollowsRedirects) }, nil
	case "skipme":
		skip := redis.Is(arg, "yes")
		if skip || redis.Is(arg, "no") {
			return func(client *Client) bool { return !skip || client != c.Client }, nil
		}
	}
	return nil, redis.ErrSyntax
}

func ipOf(client *Client) string {
	address := client.Peer.RemoteAddress
	return strings.Trim(address[:max(0, strings.LastIndexByte(address, ':'))], "[]")
}

func (s *Sessions) parseAge(option string, arg []byte, sinceMs func(*Client) int64) (filter, error) {
	seconds, err := redis.IntegerIn(arg, math.MinInt64, math.MaxInt64, redis.Errorf("%s is not an integer or out of range", option))
	if err == nil && seconds < 1 {
		err = redis.Errorf("%s should be greater than 0", option)
	}
	return func(client *Client) bool { return (s.host.NowMs()-sinceMs(client))/1000 >= seconds }, err
}

func (s *Sessions) parseDatabase(option string, arg []byte) (filter, error) {
	count := s.host.Settings().Keyspace.Databases
	number, err := redis.IntegerIn(arg, math.MinInt32, math.MaxInt32, redis.Errorf("%s is not an integer or out of range", option))
	if err == nil && (number < 0 || number >= count) {
		err = redis.Errorf("%s number should be between 0 and %d", option, count-1)
	}
	return func(client *Client) bool { return s.host.Details(client, nil).DB == int(number) }, err
}

func (s *Sessions) parseFlags(option, letters string) (filter, error) {
	if strings.Trim(letters, flagLetters) != "" {
		return nil, unknownLetters("flags", option, letters)
	}
	return func(client *Client) bool {
		return strings.Trim(letters, cmp.Or(s.host.Details(client, nil).Flags, "N")) == ""
	}, nil
}

func unknownLetters(kind, option, letters string) error {
	place := "provided"
	if option != kind {
		place = strings.ToUpper(option)
	}
	return redis.Errorf("Unknown %s found in the %s filter: %s", kind, place, letters)
}

func parseType(arg []byte) (string, error) {
	switch name := strings.ToLower(string(arg)); name {
	case "slave":
		return "replica", nil
	case "primary":
		return "master", nil
	case "normal", "master", "replica", "pubsub":
		return name, nil
	}
	return "", redis.Errorf("Unknown client type '%s'", arg)
}
