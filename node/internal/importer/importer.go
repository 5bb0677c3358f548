// Package importer fills a running cluster, from another cluster that is in use or from snapshots.
//
// The target end is a queue of numbered steps for each shard. A shard takes only the next step and
// answers with the last that it holds, so after a broken link or a failover the queue goes on from
// exactly there. If it cannot, because the shard has restarted or its slots have moved, the whole
// copy starts over.
//
// The source end is a feed for each master, which is a replica of it. Each slot belongs to one feed,
// and the target's keys of that slot mirror that master's alone. Streams are never merged: when a
// slot has moved, the master that has gained it is copied again. The target is read-only until the
// end, so nothing that a second copy deletes was written by a client.
package importer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	retryPause = 200 * time.Millisecond
	// Slots that have not moved for this long are taken to have settled.
	settleTime = 2 * time.Second
	// A copy that has had to begin this often without catching up is given up.
	maxCopies = 5
)

// Options say what to fill.
type Options struct {
	// Target is any node of the cluster.
	Target dial.Target
	// Replace allows deleting what the target has.
	Replace bool
	// Patience is how long a node may be out of reach.
	Patience time.Duration
	Out      io.Writer
}

// errLost says that the target lacks steps that cannot be sent again.
var errLost = errors.New("the target has lost its place")

// job is one run of the tool, through all of its attempts.
type job struct {
	Options
	// id begins the id of each attempt.
	id      string
	targets *observer
	// attempts counts those since the copy last caught up.
	attempts int
	// touched is set once the target may have been changed.
	touched bool

	printing sync.Mutex
	lastSaid string
}

func newJob(options Options) *job {
	return &job{Options: options, id: rand.Text()[:12], targets: newObserver(options.Target)}
}

func (j *job) say(format string, args ...any) {
	j.printing.Lock()
	defer j.printing.Unlock()
	text := fmt.Sprintf(format, args...)
	if text != j.lastSaid {
		_, _ = fmt.Fprintln(j.Out, time.Now().Format(time.TimeOnly), text)
	}
	j.lastSaid = text
}

// run has fill write the data, as often as it takes, and then opens the target to clients.
func (j *job) run(ctx context.Context, fill func(context.Context, *target) error) error {
	err := j.attemptAll(ctx, fill)
	if ctx.Err() != nil && err != nil {
		err = errors.New("stopped on request")
	}
	if err == nil || !j.touched {
		return err
	}
	return fmt.Errorf("%w\nThe target's copy is incomplete, and its shards stay read-only. Run this again with --replace, "+
		"or keep what it has with IMPORT CANCEL on each of its masters", err)
}

func (j *job) attemptAll(ctx context.Context, fill func(context.Context, *target) error) error {
	shards, err := j.inspectTarget(ctx)
	for number := 1; err == nil; number++ {
		j.attempts++
		j.touched = true
		t := startTarget(ctx, j, shards, fmt.Sprintf("%s.%d", j.id, number), j.Replace || number > 1)
		err = t.complete(fill)
		if !errors.Is(err, errLost) || t.finishing || j.attempts == maxCopies {
			return err
		}
		j.say("Starting over: %v.", err)
		shards, err = j.reclaimTarget(ctx)
	}
	return err
}

// inspectTarget checks all the shards before any is changed.
func (j *job) inspectTarget(ctx context.Context) (layout, error) {
	shards, err := j.targets.first(ctx, j.Patience)
	if err != nil {
		return shards, fmt.Errorf("the target: %w", err)
	}
	if shards.moving {
		return shards, errors.New("slots of the target are being moved: finish that first")
	}
	for _, m := range shards.masters {
		status, err := j.importOn(ctx, m)
		if err != nil {
			return shards, err
		}
		libraries, err := j.targets.do(ctx, m.address, "FUNCTION", "LIST")
		switch {
		case err != nil:
			return shards, fmt.Errorf("the target: %w", err)
		case j.Replace:
		case m.keys() > 0 || len(libraries.Items) > 0:
			return shards, fmt.Errorf("the target is not empty: %s has %d keys and %d function libraries. --replace deletes all that the target has",
				m.address, m.keys(), len(libraries.Items))
		case status.open():
			return shards, fmt.Errorf("another import into %s has not finished. --replace takes over from it", m.address)
		}
	}
	return shards, nil
}

// reclaimTarget waits for the target to settle. It may be emptied again only while some shard is
// still read-only for this job, since otherwise clients may have begun to use it.
func (j *job) reclaimTarget(ctx context.Context) (layout, error) {
	shards, err := j.targets.settled(ctx, j.Patience)
	if err != nil {
		return shards, fmt.Errorf("the target: %w", err)
	}
	held := false
	for _, m := range shards.masters {
		status, err := j.importOn(ctx, m)
		ours := strings.HasPrefix(status.id, j.id)
		switch {
		case err != nil:
			return shards, err
		case ours && !status.open():
			return shards, fmt.Errorf("the import was %s on %s", status.state, m.address)
		case !ours && status.open():
			j.touched = false
			return shards, fmt.Errorf("another import has taken over on %s", m.address)
		}
		held = held || ours
	}
	if !held {
		j.touched = false
		return shards, errors.New("every master of the target has restarted, so it takes writes and its copy is incomplete. Run this again with --replace")
	}
	return shards, nil
}

type importStatus struct{ id, state string }

func (s importStatus) open() bool { return s.state == "running" || s.state == "spoiled" }

func (j *job) importOn(ctx context.Context, m master) (importStatus, error) {
	reply, err := j.targets.do(ctx, m.address, "IMPORT", "STATUS")
	if refusedWith(err, "ERR unknown command") {
		return importStatus{}, fmt.Errorf("the target's master %s has no IMPORT command: it must be Understudy, of this release or a later one", m.address)
	}
	fields := dial.Fields(reply)
	return importStatus{fields["id"], fields["state"]}, err
}

func refusedWith(err error, prefixes ...string) bool {
	refusal, refused := errors.AsType[resp.ServerError](err)
	for _, prefix := range prefixes {
		if refused && strings.HasPrefix(string(refusal), prefix) {
			return true
		}
	}
	return false
}

// permanent is an error that trying again will not cure.
type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

// mayPass tells a node that is away or not ready from one that refuses.
func mayPass(err error) bool {
	_, final := errors.AsType[permanent](err)
	notReady := refusedWith(err, "LOADING", "TRYAGAIN", "CLUSTERDOWN", "READONLY", "REDIRECT", "MASTERDOWN", "NOREPLICAS",
		"NOMASTERLINK", "BUSY ", "UNBLOCKED", "MISCONF", "ERR max number of clients")
	return !final && (notReady || !refusedWith(err, ""))
}

// outage times a trouble that may pass.
type outage struct{ since time.Time }

// note returns the error to give up with, or nil. It reports whether the trouble is new.
func (o *outage) note(cause error, patience time.Duration) (began bool, err error) {
	began = o.since.IsZero()
	if began {
		o.since = time.Now()
	}
	switch {
	case !mayPass(cause):
		return began, cause
	case time.Since(o.since) > patience:
		return began, fmt.Errorf("%w, and that has lasted for more than --patience %v", cause, patience)
	}
	return began, nil
}

func (o *outage) end() { o.since = time.Time{} }
