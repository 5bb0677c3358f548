package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

// layout is the masters that have slots, by id.
type layout struct {
	masters []master
	// moving says that a slot is marked as migrating or importing.
	moving bool
}

type master struct {
	id, address string
	slots       slotSet
	info        dial.Info
}

func (m master) keys() (keys int64) {
	for _, database := range m.info.Databases() {
		keys += database.Int("keys")
	}
	return keys
}

func (l layout) sameAs(other layout) bool {
	return slices.EqualFunc(l.masters, other.masters, func(a, b master) bool { return a.id == b.id && a.slots == b.slots })
}

// parseSlots reads CLUSTER SLOTS. A node that knows no host of its own means the one that was asked.
func parseSlots(reply resp.Value, askedHost string) (l layout, addresses []string) {
	for _, span := range reply.Items {
		for i, node := range span.Items[min(2, len(span.Items)):] {
			host := strings.TrimPrefix(item(node, 0).Text, "?")
			address := net.JoinHostPort(cmp.Or(host, askedHost), item(node, 1).Text)
			addresses = append(addresses, address)
			if i > 0 {
				continue
			}
			id := item(node, 2).Text
			at, found := slices.BinarySearchFunc(l.masters, id, func(m master, id string) int { return cmp.Compare(m.id, id) })
			if !found {
				l.masters = slices.Insert(l.masters, at, master{id: id, address: address})
			}
			l.masters[at].slots.add(span.Items[0].Int, span.Items[1].Int)
		}
	}
	slices.Sort(addresses)
	return l, slices.Compact(addresses)
}

// item returns an element of a reply, or nothing if the reply is too short.
func item(reply resp.Value, index int) resp.Value {
	if index >= len(reply.Items) {
		return resp.Value{}
	}
	return reply.Items[index]
}

// observer asks a cluster about itself, over connections that it keeps.
type observer struct {
	seed dial.Target

	mutex sync.Mutex
	idle  map[string]*resp.Client
	// known are the nodes to ask for the layout. The first is asked until it is found wanting.
	known []string
}

func newObserver(seed dial.Target) *observer {
	seed.Database = 0
	return &observer{seed: seed, idle: map[string]*resp.Client{}, known: []string{seed.Address()}}
}

func (o *observer) close() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for _, client := range o.idle {
		client.Close()
	}
	clear(o.idle)
}

func (o *observer) connect(ctx context.Context, address string) (*resp.Client, error) {
	node, err := o.seed.At(address)
	if err != nil {
		return nil, err
	}
	return node.Connect(ctx)
}

func (o *observer) do(ctx context.Context, address string, command ...string) (reply resp.Value, err error) {
	o.mutex.Lock()
	client := o.idle[address]
	delete(o.idle, address)
	o.mutex.Unlock()
	if client == nil {
		client, err = o.connect(ctx, address)
		if err != nil {
			return reply, err
		}
	}
	defer context.AfterFunc(ctx, func() { client.Close() })()
	reply, err = client.Do(command...)
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if err == nil && ctx.Err() == nil && o.idle[address] == nil {
		o.idle[address] = client
		return reply, nil
	}
	client.Close()
	if err != nil {
		return reply, fmt.Errorf("%s failed on %s: %w", strings.Join(command[:min(2, len(command))], " "), address, err)
	}
	return reply, nil
}

func (o *observer) viewOf(ctx context.Context, address string) (l layout, addresses []string, err error) {
	reply, err := o.do(ctx, address, "CLUSTER", "SLOTS")
	host, _, notTCP := net.SplitHostPort(address)
	if notTCP != nil {
		host = o.seed.Host
	}
	l, addresses = parseSlots(reply, host)
	return l, addresses, err
}

// view returns the layout as one node sees it.
func (o *observer) view(ctx context.Context) (layout, error) {
	o.mutex.Lock()
	asked := o.known[0]
	o.mutex.Unlock()
	l, addresses, err := o.viewOf(ctx, asked)
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for _, address := range addresses {
		if !slices.Contains(o.known, address) {
			o.known = append(o.known, address)
		}
	}
	return l, err
}

// askAnother is for a view that has not served: its node may be down, or cut off from the rest.
func (o *observer) askAnother() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.known = append(o.known[1:], o.known[0])
}

// survey returns a layout that covers every slot and that all its masters agree on, with their INFO.
func (o *observer) survey(ctx context.Context) (layout, error) {
	l, err := o.view(ctx)
	if err == nil {
		err = l.checkCoverage()
	}
	if err == nil {
		err = o.confirm(ctx, &l)
	}
	if err != nil {
		o.askAnother()
	}
	return l, err
}

var errUncovered = errors.New("no master has the slots")

func (l layout) checkCoverage() error {
	var missing slotSet
	missing.add(0, slotCount-1)
	for _, m := range l.masters {
		missing = missing.without(m.slots)
	}
	if !missing.isEmpty() {
		return fmt.Errorf("%w %v", errUncovered, missing)
	}
	return nil
}

func (o *observer) confirm(ctx context.Context, l *layout) error {
	claimed := layout{masters: slices.Clone(l.masters)}
	problems, moving := make([]error, len(l.masters)), make([]bool, len(l.masters))
	var asking sync.WaitGroup
	for i := range l.masters {
		asking.Go(func() { moving[i], problems[i] = o.examine(ctx, &l.masters[i], claimed) })
	}
	asking.Wait()
	l.moving = slices.Contains(moving, true)
	return cmp.Or(problems...)
}

func (o *observer) examine(ctx context.Context, m *master, claimed layout) (moving bool, err error) {
	info, err := o.do(ctx, m.address, "INFO", "server", "replication", "commandstats", "keyspace")
	if err != nil {
		return false, err
	}
	m.info = dial.ParseInfo(info.Text)
	nodes, err := o.do(ctx, m.address, "CLUSTER", "NODES")
	if err != nil {
		return false, err
	}
	own, _, err := o.viewOf(ctx, m.address)
	if err == nil && (m.info["role"] != "master" || !own.sameAs(claimed)) {
		err = fmt.Errorf("%s and the other nodes do not agree on who has which slots", m.address)
	}
	return strings.Contains(nodes.Text, "->-") || strings.Contains(nodes.Text, "-<-"), err
}

// first is the survey at the start, when a node that cannot be used is more likely a mistake.
func (o *observer) first(ctx context.Context, patience time.Duration) (layout, error) {
	info, err := o.do(ctx, o.seed.Address(), "INFO", "cluster", "server")
	switch {
	case refusedWith(err, "NOAUTH"):
		return layout{}, fmt.Errorf("%w Give its password: see --help", err)
	case refusedWith(err, "ERR syntax"):
		return layout{}, fmt.Errorf("%s is older than Redis 7.0: upgrade it first", o.seed.Address())
	case err != nil:
		return layout{}, err
	case dial.ParseInfo(info.Text)["cluster_enabled"] != "1":
		return layout{}, fmt.Errorf("%s is no node of a cluster", o.seed.Address())
	}
	const limit = 10 * time.Second
	for began := time.Now(); ; {
		l, err := o.survey(ctx)
		if err == nil || !mayPass(err) {
			return l, err
		}
		if time.Since(began) < min(patience, limit) && dial.Pause(ctx, retryPause) {
			continue
		}
		if errors.Is(err, errUncovered) {
			err = fmt.Errorf("%w: make the cluster with 'understudy form', or mend it with 'redis-cli --cluster fix'", err)
		}
		return l, err
	}
}

// settled waits until no slot has moved for a while.
func (o *observer) settled(ctx context.Context, patience time.Duration) (layout, error) {
	var last layout
	var unsettled outage
	for changed := time.Now(); ; {
		l, err := o.survey(ctx)
		if err == nil && (l.moving || !l.sameAs(last)) {
			err = errors.New("its slots are being moved")
		}
		last = l
		if err == nil && time.Since(changed) >= settleTime {
			return l, nil
		}
		if err != nil {
			changed = time.Now()
			_, err = unsettled.note(err, patience)
		}
		if err != nil || !dial.Pause(ctx, retryPause) {
			return l, cmp.Or(err, ctx.Err())
		}
	}
}
