package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

// side is a server, or the masters of a cluster.
type side struct {
	seed    dial.Target
	timeout time.Duration
	// owners has an address for each slot, or is nil for a single server.
	owners  []string
	masters []string
	runIDs  []string
	// sizes has the number of keys in each database that has any.
	sizes                         map[int]int64
	hasExpireTime, hasFieldExpiry bool

	database    int
	connections map[string]*connection
	redirected  bool
}

type connection struct {
	*resp.Client
	database int
}

func open(ctx context.Context, seed dial.Target, options Options) (*side, error) {
	seed.Database = 0
	s := &side{seed: seed, timeout: options.Timeout, sizes: map[int]int64{}, connections: map[string]*connection{}}
	err := s.survey(ctx, options.OneNode)
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *side) close() {
	for _, c := range s.connections {
		c.Close()
	}
}

func (s *side) survey(ctx context.Context, oneNode bool) error {
	address := s.seed.Address()
	info, err := s.info(ctx, address)
	if err != nil {
		return err
	}
	if cmp.Or(info["redis_mode"], info["server_mode"]) == "sentinel" {
		return fmt.Errorf("%s is a sentinel, which holds no data; 'understudy status %[1]s' names its master", address)
	}
	s.masters = []string{address}
	if info["cluster_enabled"] == "1" && !oneNode {
		s.owners, err = s.readOwners(ctx)
		if err != nil {
			return err
		}
		s.masters = slices.Compact(slices.Sorted(slices.Values(s.owners)))
	}
	for _, master := range s.masters {
		info, err = s.info(ctx, master)
		if err != nil {
			return err
		}
		s.runIDs = append(s.runIDs, cmp.Or(info["run_id"], master))
		for name, database := range info.Databases() {
			number, _ := strconv.Atoi(name) // Databases has checked the digits
			s.sizes[number] += database.Int("keys")
		}
	}
	s.hasExpireTime = s.knows(ctx, "PEXPIRETIME", "")
	s.hasFieldExpiry = s.knows(ctx, "HPEXPIRETIME", "", "FIELDS", "1", "")
	return nil
}

func (s *side) overlaps(other *side) bool {
	return slices.ContainsFunc(s.runIDs, func(id string) bool { return slices.Contains(other.runIDs, id) })
}

// jitter is how far two readings of one expiry may be apart.
func (s *side) jitter() time.Duration {
	if s.hasExpireTime {
		return 0
	}
	return time.Second
}

// knows takes any other error for a yes, so that the error comes again where it can be reported.
func (s *side) knows(ctx context.Context, command ...string) bool {
	_, err := s.do(ctx, s.masters[0], command...)
	return !refusedWith(err, "ERR unknown command")
}

func refusedWith(err error, prefix string) bool {
	refusal, refused := errors.AsType[resp.ServerError](err)
	return refused && strings.HasPrefix(string(refusal), prefix)
}

func (s *side) info(ctx context.Context, address string) (dial.Info, error) {
	reply, err := s.do(ctx, address, "INFO")
	return dial.ParseInfo(reply.Text), err
}

func (s *side) readOwners(ctx context.Context) ([]string, error) {
	reply, err := s.do(ctx, s.seed.Address(), "CLUSTER", "SLOTS")
	if err != nil {
		return nil, err
	}
	owners := s.seed.SlotOwners(reply)
	unserved := slices.Index(owners, "")
	if unserved >= 0 {
		return nil, fmt.Errorf("no node of the cluster at %s serves slot %d; repair the cluster, or compare a node with --one-node", s.seed.Address(), unserved)
	}
	return owners, nil
}

func (s *side) owner(key string) string {
	if s.owners == nil {
		return s.masters[0]
	}
	return s.owners[actors.KeySlot([]byte(key))]
}

func (s *side) connect(ctx context.Context, address string) (*connection, error) {
	c := s.connections[address]
	if c != nil {
		return c, nil
	}
	target, err := s.seed.At(address)
	if err != nil {
		return nil, err
	}
	client, err := target.Connect(ctx)
	if err != nil {
		return nil, err
	}
	client.Timeout = s.timeout
	c = &connection{Client: client}
	s.connections[address] = c
	// The first keeps our reads from deciding what is evicted, and the second lets a cluster's replica answer.
	// Either may be refused.
	for _, command := range [][]string{{"CLIENT", "NO-TOUCH", "ON"}, {"READONLY"}} {
		_, err = client.Do(command...)
		if err != nil && !refusedWith(err, "") {
			return nil, failure(address, command[0], err)
		}
	}
	return c, nil
}

func (s *side) do(ctx context.Context, address string, command ...string) (resp.Value, error) {
	c, err := s.connect(ctx, address)
	if err != nil {
		return resp.Value{}, err
	}
	reply, err := c.Do(command...)
	if err != nil {
		return reply, failure(address, command[0], err)
	}
	return reply, nil
}

func failure(address, command string, err error) error {
	advice := ""
	switch {
	case refusedWith(err, "NOAUTH"):
		advice = " Give the password in the URL, in REDISCLI_AUTH, with --askpass or with --pass."
	case refusedWith(err, "NOPERM"):
		advice = ". The user needs: ~* +@read +@connection +info +function|list +cluster|slots"
	case refusedWith(err, "LOADING"), refusedWith(err, "MASTERDOWN"), refusedWith(err, "CLUSTERDOWN"):
		advice = ". Compare again once it serves its data."
	}
	return fmt.Errorf("%s failed on %s: %w%s", command, address, err, advice)
}

// enter returns a connection that is in the side's database, or nil if the server has no such database.
func (s *side) enter(ctx context.Context, address string) (*connection, error) {
	c, err := s.connect(ctx, address)
	if err != nil || c.database == s.database {
		return c, err
	}
	_, err = s.do(ctx, address, "SELECT", strconv.Itoa(s.database))
	if refusedWith(err, "ERR") && s.sizes[s.database] == 0 {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	c.database = s.database
	return c, nil
}

// scan hands over the keys of the side's database in batches.
func (s *side) scan(ctx context.Context, pattern string, visit func(keys []string) error) error {
	for _, address := range s.masters {
		c, err := s.enter(ctx, address)
		if err != nil {
			return err
		}
		for cursor, more := "0", c != nil; more; more = cursor != "0" {
			page, err := s.do(ctx, address, "SCAN", cursor, "MATCH", pattern, "COUNT", strconv.Itoa(batchKeys))
			if err != nil {
				return err
			}
			cursor = dial.Item(page, 0).Text
			err = cmp.Or(visit(texts(dial.Item(page, 1).Items)), ctx.Err())
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func texts(values []resp.Value) []string {
	all := make([]string, len(values))
	for i, value := range values {
		all[i] = value.Text
	}
	return all
}
