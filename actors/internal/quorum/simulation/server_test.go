package simulation

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/sim"
)

// record is one unit of a stream, whose offset is its place in the log. Two logs that share a
// record share all before it, which is what replication ids tell real servers.
type record struct {
	// data is the last write up to here.
	data *write
	// entry is in force from here on.
	entry quorum.Entry
}

// image is what an AOF holds.
type image struct {
	id    string
	entry quorum.Entry
	log   []*record
}

// server is the host of a quorum.Node: a stream, a disk and links. Like the real one it carries
// out the node's orders a little later.
type server struct {
	*sim.Process
	g *group
	// Its clock runs at so many thousandths of true time.
	rate int64
	// The longest that a sync takes.
	diskMs int64
	// Reads behind a write that never commits get no reply, so at times its clients only read.
	onlyReadsUntil int64

	// These outlast a crash. A master is pointed at nobody.
	promise   quorum.Promise
	mark      quorum.Mark
	markedBy  string
	disk      image
	pointedAt *server

	node *quorum.Node
	log  []*record
	// entry is the one in force in the log, and term the one whose stream is on.
	entry quorum.Entry
	term  *quorum.Term
	// The orders that have yet to take effect.
	orders []func()
	// synced is -1 while the disk holds data that a snapshot has replaced.
	synced           int64
	syncing          bool
	datasets, stores int
	link             *sim.Conn
	following        bool
	attempts         int
	feeds            []*feed
	waiting          []operation
}

type feed struct {
	conn *sim.Conn
	to   *server
	sent int
}

func (s *server) now() int64 { return s.g.Now() * s.rate / 1000 }

func (s *server) start() {
	s.Start()
	s.log, s.synced = slices.Clone(s.disk.log), int64(len(s.disk.log))
	s.syncing, s.link, s.following, s.feeds, s.waiting = false, nil, false, nil, nil
	s.entry, s.term, s.orders = s.disk.entry, nil, nil
	s.node = s.restart()
	switch {
	case s.pointedAt != nil:
		s.HangUp()
	case s.node.Log().Group == "":
		s.node.Found(s.now())
	default:
		s.node.Stand(s.now())
	}
	s.beat()
}

func (s *server) restart() *quorum.Node {
	log, mark := s.disk.entry, s.mark
	if s.markedBy != s.promise.ID || mark.Entry.Group != s.promise.Group || s.g.flaw == noMark {
		mark = quorum.Mark{}
	}
	if log.Group != s.promise.Group {
		log = quorum.Entry{}
	}
	whole := log.Group != "" && s.promise.ID == s.disk.id
	if !whole && mark.Entry.Group == "" {
		return quorum.New(s, s.NewID())
	}
	return quorum.Restart(s.now(), s, s.promise, log, mark)
}

// crash keeps what was synced, and by chance what was only written.
func (s *server) crash() {
	if s.Up() && s.synced >= 0 && s.g.Chance(0.3) {
		s.disk = s.image()
	}
	if s.Up() && len(s.disk.log) < len(s.log) {
		s.g.count.lostTails++
	}
	s.Crash()
}

func (s *server) image() image { return image{s.node.ID(), s.entry, slices.Clip(s.log)} }

func (s *server) data() *write {
	if len(s.log) == 0 {
		return nil
	}
	return s.log[len(s.log)-1].data
}

func (s *server) Offset() int64 { return int64(len(s.log)) }
func (s *server) NewID() string { return s.g.newID() }

func (s *server) Store(promise quorum.Promise) {
	s.stores++
	turn := s.stores
	s.After(s.g.Between(0, s.diskMs), func() {
		if turn == s.stores {
			s.promise = promise
			s.node.Stored(s.now(), promise)
			s.progress()
		}
	})
}

func (s *server) Settled() bool { return len(s.orders) == 0 || s.g.flaw == noSettling }

// order has something done after all earlier orders.
func (s *server) order(do func()) {
	s.orders = append(s.orders, do)
	s.After(s.g.Between(0, pick(s.g, []int64{1, 1, 1, 20, 1500})), func() {
		s.orders[0]()
		s.orders = s.orders[1:]
		if len(s.orders) == 0 {
			s.node.Applied(s.entry)
			s.node.Settled(s.now())
			s.progress()
		}
	})
}

func (s *server) Stand() { s.order(s.promote) }
func (s *server) Lead()  { s.order(s.promote) }

func (s *server) promote() {
	s.dropLink()
	s.pointedAt = nil
}

func (s *server) Append(entry quorum.Entry) {
	term := s.node.Term()
	s.order(func() {
		if s.pointedAt != nil {
			return
		}
		s.g.noteEntry(entry)
		s.entry, s.term = entry, term
		s.extend(s.data())
		term.Appended(s.Offset())
	})
}

func (s *server) StepDown(string) { s.order(s.stopStream) }

func (s *server) stopStream() {
	for _, f := range s.feeds {
		f.conn.Close()
	}
	s.term, s.feeds, s.waiting = nil, nil, nil
}

func (s *server) HangUp() {
	if s.g.flaw == noFencing && s.following {
		return
	}
	s.order(s.reconnect)
}

func (s *server) dropLink() {
	s.attempts++
	if s.link != nil {
		s.link.Close()
	}
	s.link, s.following = nil, false
}

// extend adds to a master's stream, which leaves before the master's own disk has it.
func (s *server) extend(data *write) {
	s.log = append(s.log, &record{data, s.entry})
	for _, f := range s.feeds {
		s.supply(f)
	}
	s.sync()
}

func (s *server) supply(f *feed) {
	records := s.log[f.sent:]
	f.sent = len(s.log)
	f.conn.Send(func() {
		for _, r := range records {
			f.to.log = append(f.to.log, r)
			f.to.entry = r.entry
			f.to.node.Applied(r.entry)
		}
		f.to.sync()
		f.to.progress()
	})
}

func (s *server) sync() {
	if s.syncing || s.synced == s.Offset() {
		return
	}
	written, dataset := s.image(), s.datasets
	s.syncing = true
	s.After(s.g.Between(0, s.diskMs), func() {
		s.syncing = false
		if dataset == s.datasets {
			s.disk, s.synced = written, int64(len(written.log))
		}
		s.sync()
		s.progress()
	})
}

func (s *server) beat() {
	s.After(quorum.BeatMs, s.beat)
	if s.term != nil {
		s.extend(s.data())
		s.term.Beat(s.now(), s.Offset())
		s.progress()
	}
}

// progress answers a master's clients, or reports to a replica's master.
func (s *server) progress() {
	if s.synced > 0 && (s.term != nil || s.following) {
		s.node.Vouch(quorum.Mark{Entry: s.disk.entry, Offset: s.synced}, s.synced)
		s.mark, s.markedBy = s.node.Mark(), s.node.ID()
	}
	if s.term != nil && s.term == s.node.Term() {
		commit := s.term.Advance(s.now(), s.synced)
		for len(s.waiting) > 0 && s.waiting[0].offset <= commit {
			s.g.reply(s.waiting[0])
			s.waiting = s.waiting[1:]
		}
	} else if s.following && s.node.Confirm(s.now()) {
		ack, master, conn := quorum.Ack{ID: s.node.ID(), Applied: s.Offset(), Synced: s.synced, Joins: true}, s.pointedAt, s.link
		if s.g.flaw == noSyncing {
			ack.Synced = ack.Applied
		}
		conn.Send(func() {
			if master.term == master.node.Term() {
				master.term.Acknowledged(master.now(), ack)
				master.progress()
			}
		})
	}
}

func (s *server) serving() bool {
	return s.Up() && s.term != nil && s.now() < s.term.ServesUntil()
}

// execute runs a client's command, whose reply waits until the last write before it is committed.
func (s *server) execute(op operation) {
	if !s.serving() {
		return
	}
	op.epoch = s.entry.Epoch
	if op.writes {
		s.extend(&write{before: s.data(), number: s.data().count() + 1, epoch: op.epoch, offset: s.Offset() + 1})
	}
	op.saw = s.data()
	if op.saw != nil {
		op.offset = op.saw.offset
	}
	s.waiting = append(s.waiting, op)
	s.progress()
}

func (s *server) pointAt(master *server) {
	if master != s.pointedAt && master != s {
		s.stopStream()
		s.node.Resign(s.now(), "")
		s.pointedAt = master
		s.reconnect()
	}
}

func (s *server) reconnect() {
	s.dropLink()
	attempt, master := s.attempts, s.pointedAt
	if master == nil {
		return
	}
	s.After(s.g.Between(10, 200), func() {
		if attempt != s.attempts {
			return
		}
		s.g.network.Dial(s.Process, master.Process, func(conn *sim.Conn) {
			switch {
			case attempt != s.attempts && conn != nil:
				conn.Close()
			case attempt != s.attempts:
			case conn == nil:
				s.reconnect()
			default:
				s.link, conn.Closed = conn, s.reconnect
				status, log := s.node.Status(s.now()), slices.Clip(s.log)
				conn.Send(func() { master.greeted(conn.Peer, s, status, log) })
			}
		})
	})
}

// greeted is the master's side of the handshake and of PSYNC.
func (s *server) greeted(conn *sim.Conn, replica *server, peer quorum.Status, held []*record) {
	s.node.Greet(s.now(), peer)
	status := s.node.Status(s.now())
	if quorum.Judge(peer, status) != quorum.Acceptable {
		conn.Send(func() {
			replica.node.Canvassed(replica.now(), status)
			replica.reconnect()
		})
		return
	}
	f := &feed{conn: conn, to: replica, sent: len(held)}
	var snapshot []*record
	resumable := peer.Log.Group == status.Log.Group && len(held) > 0 && len(held) <= len(s.log) && held[len(held)-1] == s.log[len(held)-1]
	if !resumable || s.g.Chance(0.1) {
		// The snapshot may have been begun for another replica, earlier in this epoch.
		for f.sent = len(s.log); f.sent > 1 && s.g.Chance(0.7); f.sent-- {
			before := s.log[f.sent-2].entry
			if before.Group != status.Log.Group || before.Epoch != status.Log.Epoch {
				break
			}
		}
		snapshot = s.log[:f.sent]
	}
	conn.Send(func() { replica.accepted(status, snapshot) })
	conn.Closed = func() { s.feeds = slices.DeleteFunc(s.feeds, func(other *feed) bool { return other == f }) }
	s.feeds = append(s.feeds, f)
	s.supply(f)
}

func (s *server) accepted(master quorum.Status, snapshot []*record) {
	if !s.Settled() || s.node.Follow(s.now(), master) != quorum.Acceptable {
		s.reconnect()
		return
	}
	if snapshot != nil {
		entry := snapshot[len(snapshot)-1].entry
		if !s.node.MayReplace(entry, int64(len(snapshot))) {
			s.reconnect()
			return
		}
		s.log, s.synced, s.datasets = slices.Clone(snapshot), -1, s.datasets+1
		s.entry = entry
		s.node.Applied(entry)
	}
	s.following = true
}
