package replication

import (
	"bytes"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	shutdownHolder  = "wait for replicas"
	handoverChannel = "__sentinel__:handover"
	handoverBound   = 3 * time.Second
	// Time for the sentinel to have the new role written to the configuration file.
	handoverGrace = 300 * time.Millisecond
)

// shutdown holds a master's exit back until its replicas have every write, and after a signal until
// its sentinels have replaced it.
type shutdown struct {
	proceed  func()
	offset   int64
	endsAt   time.Duration
	deadline *engine.Timer
	// handover is pending while the sentinels are given time.
	handover       *engine.Timer
	asked, demoted bool
}

func (r *Replication) delayShutdown(proceed func()) (release func()) {
	limit := seconds(r.e.Settings.Persistence.ShutdownTimeout)
	if limit == 0 || r.e.Mode.Replica || len(r.replicas) == 0 {
		return nil
	}
	s := &shutdown{proceed: proceed, offset: r.Offset(), endsAt: r.now() + limit}
	s.deadline, r.shutdown = r.e.After(limit, r.finishShutdown), s
	r.HoldStream(shutdownHolder, true)
	if r.countReplicas(s.lags) > 0 {
		r.AskForAcks()
		r.notice("Waiting for replicas before shutting down.")
	}
	r.progress.Start()
	return func() {
		r.stopWaiting()
		r.HoldStream(shutdownHolder, false)
	}
}

// A replica that sent SYNC never reports, so there is nothing to wait for.
func (s *shutdown) lags(to *replica) bool { return !to.legacy && to.acked < s.offset }

// signalled may run before or after persistence has begun the shutdown that the signal asks for.
func (r *Replication) signalled(*pb.ShutdownRequest) {
	r.signalPending = true
	r.progress.Start()
}

func (r *Replication) requestHandover(s *shutdown) {
	r.signalPending = false
	if s.asked || r.e.Suspended() || r.countReplicas(func(to *replica) bool { return to.stage == online && !to.legacy }) == 0 {
		return
	}
	if s.asked = true; r.askSentinels() {
		r.notice("Asking the sentinels to hand over to a replica before shutting down.")
		s.handover = r.e.After(handoverBound, func() {
			r.warn("No sentinel handed over within %v.", handoverBound)
			r.advanceShutdown()
		})
	}
}

// askSentinels publishes the run id to this server's subscribers alone, and reports whether it has any.
func (r *Replication) askSentinels() bool {
	_, runID, _ := strings.Cut(r.e.InfoSection("server"), "run_id:")
	runID, _, _ = strings.Cut(runID, "\r")
	sink := &r.e.Effects.Stream
	defer func(enabled bool) { sink.Enabled = enabled }(sink.Enabled)
	sink.Enabled = false
	reply := r.e.Ask(r.e.NewClient(engine.Script), []byte("publish"), []byte(handoverChannel), []byte(runID))
	return bytes.HasPrefix(reply, []byte(":")) && !bytes.HasPrefix(reply, []byte(":0"))
}

func (r *Replication) advanceShutdown() {
	if r.shutdown != nil && r.signalPending {
		r.requestHandover(r.shutdown)
	}
	switch s := r.shutdown; {
	case s == nil:
	case r.e.Mode.Replica && !s.demoted:
		s.demoted = true
		s.handover.Stop()
		s.handover = r.e.After(handoverGrace, r.finishShutdown)
	case !s.handover.Pending() && r.countReplicas(s.lags) == 0:
		r.finishShutdown()
	}
}

func (r *Replication) finishShutdown() {
	s := r.shutdown
	for _, to := range r.replicas {
		if s.lags(to) {
			r.warn("Lagging replica %s reported offset %d behind master, lag=%d, state=%s.",
				to.name(), s.offset-max(0, to.acked), r.secondsSince(to.heardAt), to.state())
		}
	}
	if total := r.countReplicas(func(to *replica) bool { return !to.legacy }); total > 0 {
		r.notice("%d of %d replicas are in sync when shutting down.", total-r.countReplicas(s.lags), total)
	}
	r.stopWaiting()
	s.proceed()
}

func (r *Replication) stopWaiting() {
	if s := r.shutdown; s != nil {
		s.deadline.Stop()
		s.handover.Stop()
		r.shutdown = nil
	}
}
