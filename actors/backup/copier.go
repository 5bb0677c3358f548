package backup

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	firstCopyRetry   = time.Second
	longestCopyRetry = 15 * time.Second
)

// copier keeps the bucket up with the directory. It is no mirror: the bucket has its own retention,
// so a server that comes back with an empty directory removes nothing.
//
// Snapshots and the log each have a lane, with a goroutine and connections of its own, so that the
// log of a backup that is in the bucket never waits behind the next snapshot.
type copier struct {
	*session
	snapshots, log *lane
	destination    atomic.Pointer[destination]
	// triedMs is that of the last report on snapshots.
	triedMs atomic.Int64
}

// destination is the settings that name a bucket. Its context ends when they change.
type destination struct {
	settings *pb.BackupSettings
	ctx      context.Context
	cancel   context.CancelFunc
}

type lane struct {
	what string
	pass func(*pass) error
	wake chan struct{}

	under     *destination
	bucket    *bucket
	known     descriptions
	lastError string
}

func newCopier(s *session) *copier {
	return &copier{
		session:   s,
		snapshots: &lane{what: "snapshots", pass: (*pass).copySnapshots, wake: make(chan struct{}, 1)},
		log:       &lane{what: "the log", pass: (*pass).copyLog, wake: make(chan struct{}, 1)},
	}
}

func (l *lane) wakeUp() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *lane) hasNewerWork() bool { return len(l.wake) > 0 }

// configure breaks off the transfers to a bucket that is no longer wanted.
func (c *copier) configure(settings *pb.BackupSettings) {
	next := &destination{settings: proto.CloneOf(settings)}
	next.settings.Interval, next.settings.KeepRecent, next.settings.KeepHourly, next.settings.KeepDaily = 0, 0, 0, 0
	former := c.destination.Load()
	if former == nil || !proto.Equal(former.settings, next.settings) {
		next.ctx, next.cancel = context.WithCancel(c.ctx)
		c.destination.Store(next)
		if former != nil {
			former.cancel()
		}
	}
	c.snapshots.wakeUp()
	c.log.wakeUp()
}

// start runs both lanes until the session closes. The log's goes on until the other has ended.
func (c *copier) start() {
	snapshotsEnded := make(chan struct{})
	c.workers.Go(func() {
		defer close(snapshotsEnded)
		c.run(c.snapshots, c.closing)
	})
	c.workers.Go(func() { c.run(c.log, snapshotsEnded) })
}

// run makes a pass whenever the lane is woken or a retry is due, and at the end if either is pending.
func (c *copier) run(l *lane, end <-chan struct{}) {
	defer l.disconnect()
	var retry <-chan time.Time
	wait := firstCopyRetry
	for {
		select {
		case <-l.wake:
		case <-retry:
		case <-end:
			if retry != nil || l.hasNewerWork() {
				c.attempt(l)
			}
			return
		}
		succeeded := c.attempt(l)
		if succeeded {
			retry, wait = nil, firstCopyRetry
		} else {
			retry, wait = time.After(wait), min(2*wait, longestCopyRetry)
		}
	}
}

func (c *copier) attempt(l *lane) bool {
	to := c.destination.Load()
	if !conf.WantsBucket(to.settings) || to.ctx.Err() != nil {
		return true
	}
	report := &pb.BackupCopied{Session: c.id, TriedMs: c.storedMs.Load()}
	if l == c.log {
		report.Log, report.TriedMs = true, c.triedMs.Load()
	}
	p := &pass{copier: c, lane: l, ctx: to.ctx, report: report}
	err := c.contain(func() error {
		err := p.survey(to)
		if err != nil {
			return err
		}
		return l.pass(p)
	})
	// In both cases the lane has been woken, or is about to end.
	if to.ctx.Err() != nil || p.unfinished {
		return true
	}
	report.Error = errorText(err)
	c.logChange(l, report.Error)
	triedMs := report.TriedMs
	c.system.SendTo(tree.Backup, report)
	if l == c.snapshots {
		c.triedMs.Store(triedMs)
		c.log.wakeUp()
	}
	return err == nil
}

func (c *copier) logChange(l *lane, failure string) {
	switch failure {
	case l.lastError:
	case "":
		c.system.Log().Info("Copying " + l.what + " to the bucket works again.")
	default:
		c.system.Log().Warn("Can't copy " + l.what + " to the bucket, and will keep trying: " + failure)
	}
	l.lastError = failure
}

func (l *lane) disconnect() {
	if l.bucket != nil {
		l.bucket.close()
	}
	l.under, l.bucket = nil, nil
}

// survey reads what the bucket and the directory hold.
func (p *pass) survey(to *destination) (err error) {
	l := p.lane
	if l.under != to {
		l.disconnect()
		l.bucket, err = newBucket(to.settings, p.system.Network())
		if err != nil {
			return err
		}
		l.under, l.known = to, descriptions{}
	}
	p.remote, err = readCatalog(p.ctx, l.bucket, l.known)
	if err != nil {
		return err
	}
	p.local, err = readCatalog(p.ctx, p.dir, nil)
	if err != nil {
		return err
	}
	p.local.Segments = slices.DeleteFunc(p.local.Segments, func(s archive.Segment) bool { return !s.Sealed })
	return nil
}
