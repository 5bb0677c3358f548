package balance

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/node/internal/dial"
)

const (
	slotCount   = 16384
	fixedFields = 8
	// shortestID is how much of an id names a node.
	shortestID = 4
)

// readMasters asks one node for the masters that can take part.
func readMasters(ctx context.Context, entry dial.Target) (masters []*master, err error) {
	reply, err := entry.Ask(ctx, "CLUSTER", "NODES")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", entry.Address(), err)
	}
	assigned := 0
	for line := range strings.Lines(reply.Text) {
		m, err := readMaster(strings.Fields(line))
		if err != nil {
			return nil, err
		}
		if m != nil {
			masters, assigned = append(masters, m), assigned+len(m.slots)
		}
	}
	if assigned != slotCount {
		return nil, fmt.Errorf("%d slots have no owner; run redis-cli --cluster fix first", slotCount-assigned)
	}
	slices.SortFunc(masters, func(a, b *master) int { return cmp.Compare(a.address, b.address) })
	return masters, nil
}

// readMaster reads a line of CLUSTER NODES. It returns nil for a replica, and for an empty master that is down.
func readMaster(words []string) (*master, error) {
	if len(words) < fixedFields {
		return nil, nil
	}
	flags := strings.Split(words[2], ",")
	address, _, _ := strings.Cut(words[1], "@")
	colon := strings.LastIndexByte(address, ':')
	if !slices.Contains(flags, "master") || colon < 0 {
		return nil, nil
	}
	m := &master{id: words[0], address: net.JoinHostPort(address[:colon], address[colon+1:]), weight: 1}
	for _, span := range words[fixedFields:] {
		if strings.HasPrefix(span, "[") {
			return nil, fmt.Errorf("%s is moving a slot key by key; finish that with redis-cli --cluster fix first", m.address)
		}
		from, to, _ := strings.Cut(span, "-")
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(cmp.Or(to, from))
		if firstErr != nil || lastErr != nil || last >= slotCount {
			return nil, fmt.Errorf("CLUSTER NODES has %.20q where a range of slots should be", span)
		}
		for slot := first; slot <= last; slot++ {
			m.slots = append(m.slots, slot)
		}
	}
	switch down := slices.Contains(flags, "fail") || slices.Contains(flags, "fail?"); {
	case down && len(m.slots) > 0:
		return nil, fmt.Errorf("the master at %s does not answer; run this again once it is back, or has been replaced", m.address)
	case down:
		return nil, nil
	}
	return m, nil
}

// find returns the master that has an address, or whose id begins so.
func find(ctx context.Context, entry dial.Target, masters []*master, name string) (*master, error) {
	id := name
	if strings.Contains(name, ":") {
		// A node may have names that the cluster does not know.
		node, err := entry.At(name)
		if err != nil {
			return nil, err
		}
		reply, err := node.Ask(ctx, "CLUSTER", "MYID")
		if err != nil {
			return nil, fmt.Errorf("%s: %w; if it has been replaced, name its successor, as 'understudy status' lists it", node.Address(), err)
		}
		id = reply.Text
	}
	named := slices.DeleteFunc(slices.Clone(masters), func(m *master) bool { return len(id) < shortestID || !strings.HasPrefix(m.id, id) })
	if len(named) != 1 {
		return nil, fmt.Errorf("%s is not a master of this cluster; name one by its address or its id, as 'understudy status' lists them", name)
	}
	return named[0], nil
}
