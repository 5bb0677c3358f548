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

// server is the host of a quorum.Node: a stream, a disk and links, as the keyspace has them.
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
	disk      image
	pointedAt *server

	node *quorum.Node
	log  []*record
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
	if s.promise.ID == s.disk.id && s.promise.Group == s.disk.entry.Group && s.disk.id != "" {
		s.node = quorum.Restart(s.now(), s, s.promise, s.disk.entry)
	} else {
		s.node = quorum.New(s, s.NewID())
	}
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

func (s *server) image() image { return image{s.node.ID(), s.node.Log(), slices.Clip(s.log)} }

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

func (s *server) Lead() {
	s.dropLink()
	s.pointedAt = nil
}

func (s *server) Append(entry quorum.Entry) {
	s.g.noteEntry(entry)
	s.extend(s.data())
}

func (s *server) StepDown(string) {
	for _, f := range s.feeds {
		f.conn.Close()
	}
	s.feeds, s.waiting = nil, nil
}

func (s *server) HangUp() {
	if s.g.flaw == noFencing && s.following {
		return
	}
	s.reconnect()
}

func (s *server) dropLink() {
	if s.attempts++; s.link != nil {
		s.link.Close()
	}
	s.link, s.following = nil, false
}

// extend adds to a master's stream, which leaves before the master's own disk has it.
func (s *server) extend(data *write) {
	s.log = append(s.log, &record{data, s.node.Log()})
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
		if s.syncing = false; dataset == s.datasets {
			s.disk, s.synced = written, int64(len(written.log))
		}
		s.sync()
		s.progress()
	})
}

func (s *server) beat() {
	s.After(quorum.BeatMs, s.beat)
	if term := s.node.Term(); term != nil {
		s.extend(s.data())
		term.Beat(s.now())
		s.progress()
	}
}

// progress answers a master's clients, or reports to a replica's master.
func (s *server) progress() {
	if term := s.node.Term(); term != nil {
		commit := term.Advance(s.now(), s.synced)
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
			master.node.Term().Acknowledged(master.now(), ack)
			master.progress()
		})
	}
}

func (s *server) serving() bool {
	return s.Up() && s.node.Term() != nil && s.now() < s.node.Term().ServesUntil()
}

// execute runs a client's command, whose reply waits until the last write before it is committed.
func (s *server) execute(op operation) {
	if !s.serving() {
		return
	}
	op.epoch = s.node.Log().Epoch
	if op.writes {
		s.extend(&write{before: s.data(), number: s.data().count() + 1, epoch: op.epoch, offset: s.Offset() + 1})
	}
	if op.saw = s.data(); op.saw != nil {
		op.offset = op.saw.offset
	}
	s.waiting = append(s.waiting, op)
	s.progress()
}

func (s *server) pointAt(master *server) {
	if master != s.pointedAt && master != s {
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
	resumable := peer.Log.Group == status.Log.Group && len(held) <= len(s.log) && held[len(held)-1] == s.log[len(held)-1]
	if !resumable || s.g.Chance(0.1) {
		// The snapshot may have been begun for another replica, earlier in this epoch.
		for f.sent = len(s.log); f.sent > 1 && s.g.Chance(0.7); f.sent-- {
			if before := s.log[f.sent-2].entry; before.Group != status.Log.Group || before.Epoch != status.Log.Epoch {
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
	if s.node.Follow(s.now(), master) != quorum.Acceptable {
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
		s.node.Applied(entry)
	}
	s.following = true
}
