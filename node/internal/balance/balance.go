package balance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/progress"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	pollInterval = 20 * time.Millisecond
	// patience bounds each question to a node.
	patience = time.Minute
	// explainTimeout bounds the question that only improves an error's words.
	explainTimeout = 10 * time.Second
)

// Options say how slots are shared out, and where that is told.
type Options struct {
	// Weights are by address or id. Other masters have 1.
	Weights map[string]float64
	DryRun  bool
	// Out gets the plan and the outcome, and Progress the bar.
	Out, Progress io.Writer
}

// Rebalance gives every master of a node's cluster its share of the slots.
func Rebalance(ctx context.Context, entry dial.Target, options Options) error {
	masters, err := readMasters(ctx, entry)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(options.Weights)) {
		m, err := find(ctx, entry, masters, name)
		if err != nil {
			return err
		}
		m.weight = options.Weights[name]
	}
	quota, err := quotas(masters)
	if err != nil {
		return err
	}
	return run{entry, options}.carryOut(ctx, plan(masters, quota))
}

// Drain moves all of a master's slots to the other masters that have some.
func Drain(ctx context.Context, node dial.Target, options Options) error {
	masters, err := readMasters(ctx, node)
	if err != nil {
		return err
	}
	drained, err := find(ctx, node, masters, node.Address())
	if err != nil {
		return err
	}
	quota, err := drainQuotas(masters, drained)
	if err == nil {
		err = run{node, options}.carryOut(ctx, plan(masters, quota))
	}
	if err == nil && !options.DryRun {
		fmt.Fprintf(options.Out, "%s has no slots. To take it out, remove any replicas that it has, and then: redis-cli --cluster del-node %s %s\n", drained.address, drained.address, drained.id)
	}
	return err
}

type run struct {
	// entry has the credentials for all nodes.
	entry dial.Target
	Options
}

func (r run) carryOut(ctx context.Context, moves []*move) error {
	if len(moves) == 0 {
		fmt.Fprintln(r.Out, "No slot needs to move.")
		return nil
	}
	var slots, keys int64
	for _, m := range moves {
		err := r.countKeys(ctx, m)
		if err != nil {
			return fmt.Errorf("%s: %w", m.from.address, err)
		}
		fmt.Fprintln(r.Out, m)
		if r.DryRun {
			r.warnOfObstacle(ctx, m.to)
		}
		slots, keys = slots+int64(len(m.slots)), keys+m.keys
	}
	if r.DryRun {
		fmt.Fprintf(r.Out, "This would move %d slots with %d keys. Nothing was changed.\n", slots, keys)
		return nil
	}
	began, bar, done := time.Now(), progress.New(r.Progress, "", "keys", keys), int64(0)
	defer bar.Clear()
	for i, m := range moves {
		bar.Label(fmt.Sprintf("move %d of %d", i+1, len(moves)))
		err := r.move(ctx, m, func(sent int64) { bar.Set(done+min(sent, m.keys), keys) })
		if err != nil {
			return fmt.Errorf("the move from %s to %s did not finish: %s. Each slot is whole with one owner; run this again to go on",
				m.from.address, m.to.address, r.explain(ctx, m.to, err))
		}
		done += m.keys
	}
	bar.Clear()
	fmt.Fprintf(r.Out, "Moved %d slots with %d keys in %v.\n", slots, keys, time.Since(began).Round(time.Millisecond))
	return nil
}

// explain words a failure. A target that lacks voters has its own account, which names the way out.
func (r run) explain(ctx context.Context, target *master, failure error) string {
	if errors.Is(failure, io.EOF) {
		return "the target closed the connection"
	}
	return cmp.Or(r.obstacle(ctx, target), strings.TrimSuffix(failure.Error(), "."))
}

func (r run) warnOfObstacle(ctx context.Context, target *master) {
	obstacle := r.obstacle(ctx, target)
	if obstacle != "" {
		fmt.Fprintf(r.Out, "  As things stand this move would fail: %s.\n", obstacle)
	}
}

// obstacle says why a master can take no slots, if it says so itself.
func (r run) obstacle(ctx context.Context, target *master) string {
	client, err := r.connect(ctx, target)
	if err != nil {
		return ""
	}
	defer client.Close()
	client.Timeout = explainTimeout
	reply, _ := client.Do("INFO", "replication") // without an answer nothing is known
	info := dial.ParseInfo(reply.Text)
	if info["role"] != "master" || info["quorum_refusal"] == "" {
		return ""
	}
	return "the target does not serve, since " + info["quorum_refusal"]
}

func (m *move) String() string {
	const shownSpans = 4
	var spans []string
	for _, span := range m.spans() {
		if len(spans) == shownSpans {
			spans = append(spans, "...")
			break
		}
		spans = append(spans, fmt.Sprintf("%d-%d", span[0], span[1]))
	}
	return fmt.Sprintf("%s -> %s: %d slots (%s), %d keys", m.from.address, m.to.address, len(m.slots), strings.Join(spans, " "), m.keys)
}

func (r run) connect(ctx context.Context, m *master) (*resp.Client, error) {
	node, err := r.entry.At(m.address)
	if err != nil {
		return nil, err
	}
	client, err := node.Connect(ctx)
	if err == nil {
		client.Timeout = patience
	}
	return client, err
}

func (r run) countKeys(ctx context.Context, m *move) error {
	client, err := r.connect(ctx, m.from)
	if err != nil {
		return err
	}
	defer client.Close()
	const pipeline = 512
	for slots := range slices.Chunk(m.slots, pipeline) {
		for _, slot := range slots {
			err = errors.Join(err, client.Send("CLUSTER", "COUNTKEYSINSLOT", strconv.Itoa(slot)))
		}
		for i := 0; err == nil && i < len(slots); i++ {
			var reply resp.Value
			reply, err = client.Receive()
			err = errors.Join(err, reply.Err())
			count, _ := strconv.ParseInt(reply.Text, 10, 64) // an error counts nothing
			m.keys += count
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// move has the target import the slots, and waits for the end. If the context ends first, it calls the move off.
func (r run) move(ctx context.Context, m *move, show func(keysSent int64)) error {
	target, err := r.connect(context.WithoutCancel(ctx), m.to)
	if err != nil {
		return err
	}
	defer target.Close()
	source, err := r.connect(context.WithoutCancel(ctx), m.from)
	if err != nil {
		return err
	}
	defer source.Close()
	id, err := begin(target, m)
	if err != nil {
		return err
	}
	for {
		ended, err := outcome(target, id)
		if ended {
			return err
		}
		showProgress(source, id, show)
		if !dial.Pause(ctx, pollInterval) {
			_, err = target.Do("CLUSTER", "MIGRATION", "CANCEL", "ID", id)
			return errors.Join(errors.New("it was interrupted"), err)
		}
	}
}

func begin(target *resp.Client, m *move) (id string, err error) {
	command := []string{"CLUSTER", "MIGRATION", "IMPORT"}
	for _, span := range m.spans() {
		command = append(command, strconv.Itoa(span[0]), strconv.Itoa(span[1]))
	}
	reply, err := target.Do(command...)
	if strings.HasPrefix(reply.Text, "ERR unknown subcommand") {
		return "", errors.New("the target's release has no atomic moves; upgrade it, or use redis-cli --cluster rebalance")
	}
	return reply.Text, err
}

func outcome(target *resp.Client, id string) (ended bool, err error) {
	reply, err := target.Do("CLUSTER", "MIGRATION", "STATUS", "ID", id)
	if err != nil {
		return true, err
	}
	if len(reply.Items) == 0 {
		return true, errors.New("the target has forgotten it")
	}
	status := dial.Fields(reply.Items[0])
	switch status["state"] {
	case "completed":
		return true, nil
	case "failed", "canceled":
		return true, errors.New(status["last_error"])
	}
	return false, nil
}

// showProgress passes over a source that does not answer: the target says what becomes of the move.
func showProgress(source *resp.Client, id string, show func(keysSent int64)) {
	source.Timeout = time.Second
	reply, _ := source.Do("INFO", "cluster")
	for _, export := range dial.ParseInfo(reply.Text).Series("slot_export") {
		if export["id"] == id {
			show(export.Int("keys_sent"))
		}
	}
}
