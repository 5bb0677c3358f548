// Package formation makes a cluster out of empty nodes.
//
// It waits for nodes that are starting, and leaves a cluster that is in use alone, so it may be run
// at every start.
package formation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	slotCount    = 16384
	pollInterval = 50 * time.Millisecond
)

// Line is a line of CLUSTER NODES.
type Line struct {
	ID, Address, BusPort, Master, Slots string
	Myself, Failed                      bool
}

// Nodes returns the nodes that one knows, itself first.
func Nodes(ctx context.Context, node dial.Target) (lines []Line, err error) {
	// A node that is frozen must not hold the caller up.
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	reply, err := node.Ask(ctx, "CLUSTER", "NODES")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", node.Address(), err)
	}
	for text := range strings.Lines(reply.Text) {
		const fixedFields = 8
		words := strings.Fields(text)
		if len(words) < fixedFields || words[2] == "handshake" {
			continue
		}
		flags := strings.Split(words[2], ",")
		address, _, _ := strings.Cut(words[1], ",")
		address, bus, _ := strings.Cut(address, "@")
		lines = append(lines, Line{
			ID: words[0], Address: address, BusPort: bus, Master: strings.TrimPrefix(words[3], "-"), Slots: strings.Join(words[fixedFields:], " "),
			Myself: slices.Contains(flags, "myself"), Failed: slices.Contains(flags, "fail"),
		})
	}
	own := slices.IndexFunc(lines, func(line Line) bool { return line.Myself })
	if own < 0 {
		return nil, fmt.Errorf("%s does not list itself in CLUSTER NODES", node.Address())
	}
	lines[0], lines[own] = lines[own], lines[0]
	return lines, nil
}

// Serving reports whether a node finds the cluster in order and, if it is a replica, has synchronised.
// Under durability quorum a master must have its voters.
func Serving(ctx context.Context, node dial.Target) bool {
	state, _ := node.Ask(ctx, "CLUSTER", "INFO")
	role, _ := node.Ask(ctx, "INFO", "replication")
	commits := !strings.Contains(role.Text, "durability:quorum") || strings.Contains(role.Text, "quorum_state:serving")
	return strings.Contains(state.Text, "cluster_state:ok") &&
		(strings.Contains(role.Text, "role:master") && commits || strings.Contains(role.Text, "master_link_status:up"))
}

// Form makes the first nodes masters, with equal shares of the slots, and the rest their replicas
// in turn. It leaves a cluster that is in use alone, and finishes one that was cut short.
func Form(ctx context.Context, nodes []dial.Target, replicasEach int, out io.Writer) error {
	if replicasEach < 0 || len(nodes) == 0 || len(nodes) > slotCount || len(nodes)%(replicasEach+1) != 0 {
		return fmt.Errorf("%d nodes cannot be shared out as masters with %d replicas each", len(nodes), replicasEach)
	}
	f := formation{nodes: nodes, masters: len(nodes) / (replicasEach + 1)}
	inUse, err := f.survey(ctx)
	if err != nil {
		return err
	}
	if inUse {
		fmt.Fprintln(out, "These nodes have formed a cluster already. Nothing was changed.")
		return nil
	}
	if f.quorum && replicasEach < 2 {
		return errors.New("durability quorum needs three voters in each shard: give more nodes, and --replicas 2")
	}
	for _, step := range []func(context.Context, int) error{f.claim, f.meet, f.awaitAll, f.replicate, f.awaitService} {
		for i, node := range nodes {
			err := step(ctx, i)
			if err != nil {
				return fmt.Errorf("%s: %w", node.Address(), err)
			}
		}
	}
	fmt.Fprintf(out, "Formed a cluster of %d masters and %d replicas.\n", f.masters, len(nodes)-f.masters)
	return nil
}

type formation struct {
	nodes   []dial.Target
	masters int
	own     []Line
	// met is set if some of the nodes know others, which comes after all slots were given out.
	met bool
	// quorum is set if some have durability quorum.
	quorum bool
}

// survey waits for every node to answer.
func (f *formation) survey(ctx context.Context) (inUse bool, err error) {
	var occupied error
	for _, node := range f.nodes {
		// A quorum's master counts its keys for DBSIZE only once it has voters.
		info, err := node.Ask(ctx, "INFO")
		for ; err != nil || strings.Contains(info.Text, "\nloading:1"); info, err = node.Ask(ctx, "INFO") {
			if err == nil {
				err = errors.New("it is still loading its data")
			}
			if !mayPass(err) || !dial.Pause(ctx, 4*pollInterval) {
				return false, fmt.Errorf("%s: %w", node.Address(), err)
			}
		}
		lines, err := Nodes(ctx, node)
		if err != nil {
			return false, err
		}
		if slices.ContainsFunc(f.own, func(other Line) bool { return other.ID == lines[0].ID }) {
			return false, fmt.Errorf("%s is in the list twice", node.Address())
		}
		f.own, f.met = append(f.own, lines[0]), f.met || len(lines) > 1
		f.quorum = f.quorum || strings.Contains(info.Text, "durability:quorum")
		hasKeys := strings.Contains(info.Text, ":keys=")
		if hasKeys && len(lines) == 1 && len(f.nodes) > 1 {
			occupied = fmt.Errorf("%s is not empty", node.Address())
		} else if hasKeys || lines[0].Master != "" {
			inUse = true
		}
	}
	if inUse {
		return true, nil
	}
	return false, occupied
}

// mayPass tells a node that is still starting from one that refuses.
func mayPass(err error) bool {
	refusal, refused := errors.AsType[resp.ServerError](err)
	return !refused || strings.HasPrefix(string(refusal), "LOADING")
}

func (f *formation) claim(ctx context.Context, i int) error {
	// This is refused once the node has an epoch, and equal epochs sort themselves out.
	_, _ = f.nodes[i].Ask(ctx, "CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
	if f.met || i >= f.masters || f.own[i].Slots != "" {
		return nil
	}
	first, last := i*slotCount/f.masters, (i+1)*slotCount/f.masters-1
	_, err := f.nodes[i].Ask(ctx, "CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(first), strconv.Itoa(last))
	return err
}

func (f *formation) meet(ctx context.Context, i int) error {
	if i == 0 {
		return nil
	}
	// MEET takes no names. The address that answers here is one that the first node listens on.
	client, err := f.nodes[0].Connect(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	ip, port, err := net.SplitHostPort(client.Conn.RemoteAddr().String())
	if err == nil {
		_, err = f.nodes[i].Ask(ctx, "CLUSTER", "MEET", ip, port, f.own[0].BusPort)
	}
	return err
}

func (f *formation) awaitAll(ctx context.Context, i int) error {
	return await(ctx, "it has not met all the others; see its log", func() bool {
		lines, _ := Nodes(ctx, f.nodes[i])
		return len(lines) >= len(f.nodes)
	})
}

func (f *formation) replicate(ctx context.Context, i int) error {
	if i < f.masters || f.own[i].Slots != "" {
		return nil
	}
	_, err := f.nodes[i].Ask(ctx, "CLUSTER", "REPLICATE", f.own[i%f.masters].ID)
	return err
}

func (f *formation) awaitService(ctx context.Context, i int) error {
	return await(ctx, "it is not serving; see its log", func() bool { return Serving(ctx, f.nodes[i]) })
}

func await(ctx context.Context, complaint string, condition func() bool) error {
	for !condition() {
		if !dial.Pause(ctx, pollInterval) {
			return errors.New(complaint)
		}
	}
	return nil
}
