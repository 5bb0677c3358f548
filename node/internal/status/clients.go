package status

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/node/internal/dial"
)

const maxClientsListed = 200

// ErrNoSuchNode means that an address was not in the last survey.
var ErrNoSuchNode = errors.New("no node of this group has that address")

// Clients is a node's connections. Its JSON names are promised.
type Clients struct {
	Total int `json:"total"`
	// Clients holds those that were active last.
	Clients []Client `json:"clients"`
}

// Client is a line of CLIENT LIST.
type Client struct {
	ID          int64  `json:"id"`
	Address     string `json:"address"`
	Name        string `json:"name"`
	User        string `json:"user"`
	Library     string `json:"library"`
	LastCommand string `json:"last_command"`
	AgeSeconds  int64  `json:"age_seconds"`
	IdleSeconds int64  `json:"idle_seconds"`
}

// Clients lists the connections of a node that the last survey found.
func (s *Surveyor) Clients(ctx context.Context, address string) (*Clients, error) {
	known := s.links[address]
	if known == nil {
		return nil, ErrNoSuchNode
	}
	l := known
	if l.client == nil {
		l = known.another()
		defer l.close()
		l.connect(ctx)
	}
	reply := l.do("CLIENT", "LIST")
	err := cmp.Or(l.broken, reply.Err())
	if err != nil {
		return nil, err
	}
	clients := []Client{}
	for line := range strings.Lines(reply.Text) {
		fields := dial.Info{}
		for _, word := range strings.Fields(line) {
			name, value, _ := strings.Cut(word, "=")
			fields[name] = value
		}
		clients = append(clients, Client{
			ID: fields.Int("id"), Address: fields["addr"], Name: fields["name"], User: fields["user"], LastCommand: fields["cmd"],
			Library: strings.TrimSpace(fields["lib-name"] + " " + fields["lib-ver"]), AgeSeconds: fields.Int("age"), IdleSeconds: fields.Int("idle"),
		})
	}
	slices.SortFunc(clients, func(a, b Client) int {
		return cmp.Or(cmp.Compare(a.IdleSeconds, b.IdleSeconds), cmp.Compare(a.ID, b.ID))
	})
	return &Clients{len(clients), clients[:min(len(clients), maxClientsListed)]}, nil
}
