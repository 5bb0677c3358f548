// Package treeview prints the actor tree of a running node.
//
// Rates are the difference between two readings. Whatever a node says passes through Printable.
package treeview

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/observe"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Options say which tree to print, and how.
type Options struct {
	Target dial.Target
	JSON   bool
	// Interval is the time between readings. Zero means a single one.
	Interval time.Duration
	// Redraw clears the terminal before each reading.
	Redraw bool
}

// reading is also the JSON form, so its names are promised.
type reading struct {
	Address string    `json:"address"`
	Time    time.Time `json:"time"`
	Actors  []Actor   `json:"actors"`
}

// Actor is one row of the tree.
type Actor struct {
	Path            string `json:"path"`
	State           string `json:"state"`
	Detail          string `json:"detail"`
	MailboxDepth    int64  `json:"mailbox_depth"`
	MessagesHandled uint64 `json:"messages_handled"`
	Restarts        uint64 `json:"restarts"`
	HandlingTimeUs  int64  `json:"handling_time_us"`
	BusyForUs       int64  `json:"busy_for_us"`
	LastFailure     string `json:"last_failure"`
	LastFailureAtMs int64  `json:"last_failure_at_ms"`
	// These two compare with the reading before, if there was one.
	MessagesPerSecond *float64 `json:"messages_per_second,omitempty"`
	BusyPercent       *float64 `json:"busy_percent,omitempty"`
}

// Actors gives a tree its JSON form.
func Actors(tree *pb.ActorTree) (rows []Actor) {
	for _, a := range tree.Actors {
		rows = append(rows, Actor{
			Path: a.Path, State: a.State, Detail: a.Detail, MailboxDepth: a.MailboxDepth, MessagesHandled: a.MessagesHandled,
			Restarts: a.Restarts, HandlingTimeUs: a.HandlingTimeUs, BusyForUs: a.BusyForUs,
			LastFailure: a.LastFailure, LastFailureAtMs: a.LastFailureAtMs,
		})
	}
	return rows
}

// Run prints the tree once, or at each interval until the context ends. After a first success it
// outlasts the node's restarts.
func Run(ctx context.Context, options Options, out io.Writer) error {
	w := watcher{target: options.Target}
	defer w.disconnect()
	for first := true; ; first = false {
		current, err := w.read(ctx)
		if err != nil && first {
			return err
		}
		var screen bytes.Buffer
		if options.Redraw && !options.JSON {
			screen.WriteString("\x1b[H\x1b[2J")
		}
		options.render(&screen, current, err)
		if ctx.Err() != nil {
			return nil
		}
		_, err = screen.WriteTo(out)
		if err != nil {
			return err
		}
		if options.Interval == 0 || !dial.Pause(ctx, options.Interval) {
			return nil
		}
	}
}

func (o Options) render(screen *bytes.Buffer, current reading, failure error) {
	watching := o.Interval > 0
	encoder := json.NewEncoder(screen)
	if !watching {
		encoder.SetIndent("", "  ")
	}
	// Plain values always encode, and a buffer takes every write.
	switch {
	case o.JSON && failure != nil:
		_ = encoder.Encode(map[string]string{"address": o.Target.Address(), "error": failure.Error()})
	case o.JSON:
		_ = encoder.Encode(current)
	case failure != nil:
		fmt.Fprintln(screen, Printable(failure.Error()))
	case watching:
		fmt.Fprintf(screen, "%s at %s\n%s\n", current.Address, current.Time.Format(time.TimeOnly), table(current, true))
	default:
		screen.WriteString(table(current, false))
	}
}

type watcher struct {
	target   dial.Target
	client   *resp.Client
	previous reading
}

func (w *watcher) disconnect() {
	if w.client != nil {
		w.client.Close()
	}
	w.client, w.previous = nil, reading{}
}

func (w *watcher) read(ctx context.Context) (_ reading, err error) {
	if w.client == nil {
		w.client, err = w.target.Connect(ctx)
		if err != nil {
			return reading{}, err
		}
	}
	reply, err := w.client.Do("ACTOR", "TREE")
	if err != nil {
		w.disconnect()
		return reading{}, fmt.Errorf("%s: %w%s", w.target.Address(), err, advice(err))
	}
	tree, err := observe.ReadTree(reply)
	if err != nil {
		return reading{}, err
	}
	current := reading{Address: w.target.Address(), Time: time.Now(), Actors: Actors(tree)}
	current.compareWith(w.previous)
	w.previous = current
	return current, nil
}

func advice(err error) string {
	refusal, _ := errors.AsType[resp.ServerError](err)
	switch {
	case strings.HasPrefix(string(refusal), "NOAUTH"):
		return " Give the password in REDISCLI_AUTH, with --askpass or with --pass."
	case strings.HasPrefix(string(refusal), "ERR unknown command"):
		return "(only Understudy has an actor tree)"
	}
	return ""
}

func (r reading) compareWith(previous reading) {
	before := map[string]Actor{}
	for _, actor := range previous.Actors {
		before[actor.Path] = actor
	}
	elapsed := r.Time.Sub(previous.Time)
	for i, actor := range r.Actors {
		// A smaller count belongs to a new actor at the same path.
		old, known := before[actor.Path]
		if known && actor.MessagesHandled >= old.MessagesHandled && elapsed >= time.Microsecond {
			busyUs := actor.HandlingTimeUs + actor.BusyForUs - old.HandlingTimeUs - old.BusyForUs
			r.Actors[i].MessagesPerSecond = new(float64(actor.MessagesHandled-old.MessagesHandled) / elapsed.Seconds())
			r.Actors[i].BusyPercent = new(min(max(100*float64(busyUs)/float64(elapsed.Microseconds()), 0), 100))
		}
	}
}
