package clients

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

// Protocol returns the client's version of RESP.
func Protocol(client *engine.Client) int {
	if client.Out.RESP3 {
		return 3
	}
	return 2
}

// Describe returns a client's line of CLIENT LIST, without the line end. The request is the
// command that it is running, if any.
func (s *Clients) Describe(client *engine.Client, request [][]byte) string {
	now := s.engine.NowMs()
	subscriptions, _ := s.peers.Subscriptions(client)
	trackingFlags, redirect, _ := s.peers.Tracking(client)
	queue, queueBytes := client.Queue()
	queued := -1
	if client.InMulti() {
		queued = len(queue)
	}
	// A running command's arguments still lie in the buffer that they were read into.
	input := client.InputBytes + client.BacklogBytes() + encodedBytes(request)
	if request == nil {
		request = client.Waiting().Args
	}
	argumentBytes := 0
	for _, arg := range request {
		argumentBytes += len(arg)
	}
	events, command := "r", "NULL"
	if client.OutputBytes > 0 {
		events = "rw"
	}
	if client.LastCommand != nil {
		command = client.LastCommand.FullName
	}
	known := cmp.Or(s.libraries.Peek(client), &library{})
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=0 argv-mem=%d multi-mem=%d rbs=%d rbp=%d obl=%d oll=%d omem=%d tot-mem=%d events=%s cmd=%s user=%s "+
		"redir=%d resp=%d lib-name=%s lib-ver=%s",
		client.ID, client.Peer.RemoteAddress, client.Peer.LocalAddress, client.Peer.Fd, client.Name,
		(now-client.CreatedMs)/1000, (now-client.LastActiveMs)/1000, flags(client, trackingFlags), client.DB.Index,
		subscriptions[0], subscriptions[1], subscriptions[2], queued,
		input, argumentBytes, queueBytes, cap(client.Out.Buf), len(client.Out.Buf), len(client.Out.Buf),
		min(client.OutputBytes, 1), client.OutputBytes, s.memoryBytes(client), events, command, cmp.Or(client.User, "(superuser)"),
		redirect, Protocol(client), known.name, known.version)
}

func encodedBytes(request [][]byte) int64 {
	if request == nil {
		return 0
	}
	header := func(n int) int { return len("*\r\n") + len(strconv.Itoa(n)) }
	total := header(len(request))
	for _, arg := range request {
		total += header(len(arg)) + len(arg) + len("\r\n")
	}
	return int64(total)
}

func flags(client *engine.Client, tracking string) string {
	var letters strings.Builder
	add := func(letter string, set bool) {
		if set {
			letters.WriteString(letter)
		}
	}
	_, touched := client.Watching()
	add("O", client.Has(engine.IsMonitor))
	add("S", client.Has(engine.IsReplica))
	add("M", client.Kind == engine.Master)
	add("P", client.Has(engine.IsSubscriber))
	add("x", client.InMulti())
	add("b", client.Waiting().Spec != nil || client.Postponed())
	letters.WriteString(tracking)
	add("d", touched)
	add("c", client.Closing())
	add("U", client.Peer.UnixSocket)
	add("r", client.Has(engine.ReadsFromReplica))
	add("e", client.Has(engine.NoEvict))
	add("T", client.Has(engine.NoTouch))
	return cmp.Or(letters.String(), "N")
}

func (s *Clients) info(c *engine.Call) error {
	c.Verbatim("txt", s.Describe(c.Client, c.Args)+"\n")
	return nil
}

func (s *Clients) list(c *engine.Call) error {
	var chosen []*engine.Client
	switch {
	case len(c.Args) == 2:
		chosen = s.engine.Clients()
	case len(c.Args) == 4 && redis.Is(c.Args[2], "type"):
		wanted, err := parseType(c.Args[3])
		if err != nil {
			return err
		}
		chosen = slices.DeleteFunc(s.engine.Clients(), func(client *engine.Client) bool { return typeOf(client) != wanted })
	case len(c.Args) > 3 && redis.Is(c.Args[2], "id"):
		for _, arg := range c.Args[3:] {
			id, ok := resp.ParseInt(arg)
			if !ok {
				return redis.Error("ERR Invalid client ID")
			}
			if client := s.engine.Client(uint64(id)); client != nil {
				chosen = append(chosen, client)
			}
		}
	default:
		return redis.ErrSyntax
	}
	var lines strings.Builder
	for _, client := range chosen {
		var request [][]byte
		if client == c.Client {
			request = c.Args
		}
		lines.WriteString(s.Describe(client, request) + "\n")
	}
	c.Verbatim("txt", lines.String())
	return nil
}

func typeOf(client *engine.Client) string {
	switch {
	case client.Kind == engine.Master:
		return "master"
	case client.Has(engine.IsReplica):
		return "replica"
	case client.Has(engine.IsSubscriber):
		return "pubsub"
	}
	return "normal"
}

func parseType(arg []byte) (string, error) {
	switch name := strings.ToLower(string(arg)); name {
	case "slave":
		return "replica", nil
	case "normal", "master", "replica", "pubsub":
		return name, nil
	}
	return "", redis.Errorf("Unknown client type '%s'", arg)
}
