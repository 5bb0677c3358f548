package movecheck

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/progress"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	replyTimeout = 30 * time.Second
	// Without modules every type is known, and a sample of each database is enough to show which are in use.
	sampledKeys = 100_000
	scanCount   = "500"
)

// betweenServers are commands that no client depends on.
var betweenServers = []string{"cluster|syncslots", "trimslots"}

var builtInTypes = slices.Collect(maps.Values(typeNames))

// server is the connection to one node.
type server struct {
	*resp.Client
	address string
	info    dial.Info
}

func connect(ctx context.Context, target dial.Target) (*server, error) {
	target.Database = 0
	client, err := target.Connect(ctx)
	if err != nil {
		return nil, err
	}
	client.Timeout = replyTimeout
	reply, err := client.Do("INFO", "all")
	if err != nil {
		client.Close()
		if strings.HasPrefix(reply.Text, "NOAUTH") {
			return nil, fmt.Errorf("%s wants a password: give it in the URL, in REDISCLI_AUTH, with --askpass or with --pass", target.Address())
		}
		return nil, fmt.Errorf("INFO failed on %s: %w", target.Address(), err)
	}
	return &server{Client: client, address: target.Address(), info: dial.ParseInfo(reply.Text)}, nil
}

func (c *checker) checkAddress(ctx context.Context, address string, access dial.Target) error {
	seed, err := access.At(address)
	if err != nil {
		return err
	}
	// The address may hold a password.
	c.Source, c.live, c.host, c.port = seed.Address(), true, seed.Host, strconv.Itoa(seed.Port)
	s, err := connect(ctx, seed)
	if err != nil {
		return err
	}
	defer s.Close()
	if seed.Socket != "" {
		c.port = s.info["tcp_port"]
	}
	software := c.identify(s.info["understudy_version"], s.info["valkey_version"], s.info["redis_version"])
	c.sentinel = cmp.Or(s.info["redis_mode"], s.info["server_mode"]) == "sentinel"
	c.cluster = s.info["cluster_enabled"] == "1"
	c.secured = seed.Password != "" || seed.TLS
	switch {
	case c.sentinel:
		c.Read = append(c.Read, fmt.Sprintf("%s: a sentinel of %s.", s.address, software))
		c.checkWatched(s)
		return nil
	case c.cluster:
		return c.checkCluster(ctx, seed, s, software)
	}
	c.Read = append(c.Read, fmt.Sprintf("%s: %s, a %s.", s.address, software, strings.Replace(s.info["role"], "slave", "replica", 1)))
	if s.info["role"] == "slave" {
		c.host, c.port = s.info["master_host"], s.info["master_port"]
		c.find(unchecked, "commands", "A replica does not see what its master's clients send. Check %s too.", seed.Locate(c.host, c.port))
	}
	return c.checkServer(s)
}

func (c *checker) checkWatched(s *server) {
	for _, master := range s.info.Series("master") {
		c.find(unchecked, "data", "The master %q is at %s. Check that address too.", master["name"], master["address"])
	}
	c.find(unchecked, "directives", "A sentinel does not show its directives. Check its config file.")
}

func (c *checker) checkCluster(ctx context.Context, seed dial.Target, first *server, software string) error {
	reply, err := first.Do("CLUSTER", "SLOTS")
	if err != nil {
		return fmt.Errorf("CLUSTER SLOTS failed on %s: %w", first.address, err)
	}
	masters := slices.Compact(slices.Sorted(slices.Values(seed.SlotOwners(reply))))
	if masters[0] == "" {
		masters = masters[1:]
		c.find(unchecked, "data", "Some slots have no master. Repair the cluster, and check again.")
	}
	c.Read = append(c.Read, fmt.Sprintf("%s: a cluster of %s, with the masters %s.", first.address, software, strings.Join(masters, ", ")))
	for _, address := range masters {
		err = c.checkMaster(ctx, seed, address)
		if err != nil {
			c.find(unchecked, "data", "%v.", err)
		}
	}
	return nil
}

func (c *checker) checkMaster(ctx context.Context, seed dial.Target, address string) error {
	target, err := seed.At(address)
	if err != nil {
		return err
	}
	s, err := connect(ctx, target)
	if err != nil {
		return err
	}
	defer s.Close()
	return c.checkServer(s)
}

func (c *checker) checkServer(s *server) error {
	c.checkStatistics(s)
	c.Libraries = 0 // every master of a cluster has the same
	for _, part := range []struct {
		topic, advice string
		check         func(*server) error
	}{
		{"directives", "Check the config file instead", c.checkDirectives},
		{"users", "Check the config file instead", c.checkUsers},
		{"functions", "Check an RDB file instead", c.checkFunctions},
		{"data", "Check an RDB file instead", c.checkKeys},
	} {
		err := part.check(s)
		refusal, refused := errors.AsType[resp.ServerError](err)
		if refused {
			reason, _, _ := strings.Cut(string(refusal), ", with args")
			c.find(unchecked, part.topic, "The %s: the server answers %q. %s.", part.topic, reason, part.advice)
		} else if err != nil {
			return fmt.Errorf("reading the %s of %s: %w", part.topic, s.address, err)
		}
	}
	return nil
}

func (c *checker) checkStatistics(s *server) {
	counted := false
	for field := range s.info {
		name, isCommand := strings.CutPrefix(field, "cmdstat_")
		calls := s.info.Parts(field).Int("calls")
		counted = counted || isCommand
		if isCommand && calls > 0 && !slices.Contains(betweenServers, name) && !c.probe.Knows(bytes.Split([]byte(name), []byte("|"))) {
			c.lacking[strings.ToUpper(strings.ReplaceAll(name, "|", " "))] += calls
		}
	}
	if !counted {
		c.find(note, "commands", "%s has counted no commands since its start or CONFIG RESETSTAT. Check again once it has had its usual load.", s.address)
	}
	c.replicated = c.replicated || s.info.Int("connected_slaves") > 0
}

// predates reports whether the source is a Redis older than a version, and so is expected to lack its commands.
func (c *checker) predates(major, minor int) bool {
	var has [2]int
	_, err := fmt.Sscanf(c.version, "%d.%d", &has[0], &has[1])
	return err == nil && !c.valkey && slices.Compare(has[:], []int{major, minor}) < 0
}

func (c *checker) checkDirectives(s *server) error {
	reply, err := s.Do("CONFIG", "GET", "*")
	if err == nil {
		c.hasConfig = true
		c.checkRunningDirectives(dial.Fields(reply))
	}
	return err
}

func (c *checker) checkUsers(s *server) error {
	if c.predates(6, 0) {
		return nil
	}
	reply, err := s.Do("ACL", "LIST")
	for _, line := range reply.Items {
		words := strings.Fields(line.Text)
		if len(words) < 2 {
			continue
		}
		refusal := c.probe.Try(slices.Concat([]string{"ACL", "SETUSER", words[1], "reset"}, words[2:])...)
		if refusal != nil {
			c.find(blocker, "users", "The user %q is refused: %v. Take that rule out.", words[1], refusal)
		}
	}
	if len(reply.Items) > 1 {
		c.secured = true
	}
	return err
}

func (c *checker) checkFunctions(s *server) error {
	if c.predates(7, 0) {
		return nil
	}
	reply, err := s.Do("FUNCTION", "LIST", "WITHCODE")
	for _, library := range reply.Items {
		c.checkLibrary(dial.Fields(library)["library_code"])
	}
	return err
}

func (c *checker) checkKeys(s *server) error {
	hasModules, err := c.checkModules(s)
	if err != nil {
		return err
	}
	databases := s.info.Databases()
	for _, number := range slices.Sorted(maps.Keys(databases)) {
		keys := databases[number].Int("keys")
		c.Keys += keys
		c.ExpiringHashes += databases[number].Int("subexpiry") + databases[number].Int("keys_with_volatile_items")
		index, _ := resp.ParseInt(number) // Databases has checked the digits
		c.databases = max(c.databases, index+1)
		if c.cluster && index > 0 {
			c.find(blocker, "data", "There are keys in database %d, and a cluster of Understudy has only database 0. Move them there.", index)
		}
		if !hasModules && keys > sampledKeys {
			keys = -1
		}
		err = c.scanTypes(s, number, keys)
		if err != nil {
			return err
		}
	}
	return nil
}

// checkModules reports whether there may be modules. A server that will not say is taken to have some.
func (c *checker) checkModules(s *server) (bool, error) {
	reply, err := s.Do("MODULE", "LIST")
	if reply.Err() != nil {
		return true, nil
	}
	var names []string
	for _, module := range reply.Items {
		// Valkey's own scripting is a module.
		name := dial.Fields(module)["name"]
		if name != "lua" {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return false, err
	}
	slices.Sort(names)
	c.find(note, "modules", "Modules are loaded: %s. Understudy runs none, so take any loadmodule lines out of the config file.", strings.Join(names, ", "))
	if slices.Contains(names, "search") {
		indexes, _ := s.Do("FT._LIST") // a failure of the connection shows at the next command
		if len(indexes.Items) > 0 {
			c.find(blocker, "data", "It has search indexes, such as %q. Drop them with FT.DROPINDEX, which keeps the keys.", indexes.Items[0].Text)
		}
	}
	return true, nil
}

// scanTypes reads the type of all keys of a database, or of a sample if their number is given as -1.
func (c *checker) scanTypes(s *server, database string, keys int64) error {
	// A cluster may refuse even SELECT 0, and a new connection is there already.
	if database != "0" {
		_, err := s.Do("SELECT", database)
		if err != nil {
			return err
		}
	}
	bar := progress.New(c.progress, s.address+" db "+database, "keys", keys)
	defer bar.Clear()
	for cursor, seen := "0", 0; keys >= 0 || seen < sampledKeys; {
		page, err := s.Do("SCAN", cursor, "COUNT", scanCount)
		if err != nil {
			return err
		}
		names := dial.Item(page, 1).Items
		err = c.countTypes(s, names)
		cursor, seen = dial.Item(page, 0).Text, seen+len(names)
		bar.Add(int64(len(names)))
		if err != nil || cursor == "0" {
			return err
		}
	}
	return nil
}

func (c *checker) countTypes(s *server, keys []resp.Value) (refusal error) {
	var request []byte
	for _, key := range keys {
		request = resp.AppendCommand(request, "TYPE", key.Text)
	}
	// The replies are too small to stop the server from reading on.
	_, err := s.Conn.Write(request)
	if err != nil {
		return err
	}
	for _, key := range keys {
		reply, err := s.Receive()
		if err != nil {
			return err
		}
		refusal = cmp.Or(refusal, reply.Err())
		if reply.Err() != nil || reply.Text == "none" {
			continue
		}
		c.Types[reply.Text]++
		if !slices.Contains(builtInTypes, reply.Text) {
			c.addModuleData(rdb.ModuleData{Name: reply.Text, Keys: 1, Examples: [][]byte{[]byte(key.Text)}})
		}
	}
	return refusal
}
