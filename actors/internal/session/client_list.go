package session

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

// Details is a role's part of a line of CLIENT LIST.
type Details struct {
	// Flags are letters.
	Flags string
	DB    int
	// Buffers is the fields from multi up to cmd.
	Buffers string
	// Redirect is where invalidations go: 0 for the client itself, or -1 if it is not tracking.
	Redirect int64
}

// Describe returns a client's line of CLIENT LIST, without the line end. The request is the
// command that it is running, if any.
func (s *Sessions) Describe(client *Client, request [][]byte) string {
	now, details, command := s.host.NowMs(), s.host.Details(client, request), "NULL"
	if client.LastCommand != nil {
		command = client.LastCommand.FullName
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d %s "+
		"cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		client.ID, client.Peer.RemoteAddress, client.Peer.LocalAddress, client.Peer.Fd, client.Name,
		(now-client.CreatedMs)/1000, (now-client.LastActiveMs)/1000, cmp.Or(details.Flags, "N"), details.DB,
		client.count(Channel), client.count(Pattern), client.count(Shard), details.Buffers,
		command, cmp.Or(client.User, "(superuser)"), details.Redirect, client.Protocol(), client.libraryName, client.libraryVersion)
}

// ClientInfo is CLIENT INFO.
func (s *Sessions) ClientInfo(c Call) error {
	c.Verbatim("txt", s.Describe(c.Client, c.Args)+"\n")
	return nil
}

// ClientList is CLIENT LIST.
func (s *Sessions) ClientList(c Call) error {
	chosen, err := s.listed(c)
	if err != nil {
		return err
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

// listed keeps Redis's ways for ID alone: any number will do, and the order is that given.
func (s *Sessions) listed(c Call) (chosen []*Client, err error) {
	if len(c.Args) < 4 || !redis.Is(c.Args[2], "id") {
		return s.matching(c, c.Args[2:])
	}
	for i, arg := range c.Args[3:] {
		id, isNumber := resp.ParseInt(arg)
		moreOptions := i > 0 && len(c.Args) > i+4
		if !isNumber && moreOptions {
			return s.matching(c, c.Args[2:])
		}
		if !isNumber {
			return nil, redis.Error("ERR Invalid client ID")
		}
		client := s.host.Client(uint64(id))
		if client != nil {
			chosen = append(chosen, client)
		}
	}
	return chosen, nil
}
