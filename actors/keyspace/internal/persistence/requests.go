package persistence

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type requestKey struct {
	requester string
	id        uint64
}

// requests is what other actors have asked for by message.
type requests struct {
	snapshots map[requestKey]*Snapshot
	loadKey   requestKey
	load      *Load
	// accept is set while the load is staged.
	accept  func(*pb.DataPosition)
	adopted func()
	cleared func()
	notice  *pb.ShutdownNotice
	disk    error
}

func (p *Persistence) installRequests() {
	e, r := p.e, &p.requests
	r.snapshots = map[requestKey]*Snapshot{}
	engine.HandleInOrder(e, p.snapshotRequested)
	engine.HandleInOrder(e, func(withdrawn *pb.SnapshotWithdrawn) {
		key := requestKey{withdrawn.Requester, withdrawn.Id}
		if r.snapshots[key] != nil {
			r.snapshots[key].Cancel()
			delete(r.snapshots, key)
		}
	})
	engine.HandleInOrder(e, func(*pb.SyncFileUnneeded) { p.RemoveSyncFile() })
	engine.HandleInOrder(e, p.loadRequested)
	engine.HandleInOrder(e, func(accepted *pb.LoadAccepted) {
		if r.accept != nil && r.load.ID == accepted.LoadId {
			r.accept(accepted.Position)
		}
	})
	engine.HandleInOrder(e, func(withdrawn *pb.LoadWithdrawn) {
		if r.load != nil && r.loadKey == (requestKey{withdrawn.Requester, withdrawn.Id}) {
			r.load.Cancel()
		}
	})
	engine.HandleInOrder(e, func(*pb.DataAdopted) {
		then := r.adopted
		r.adopted = nil
		if then != nil {
			then()
		}
	})
	engine.HandleInOrder(e, func(cleared *pb.ShutdownCleared) {
		if r.notice != nil && r.notice.Id == cleared.Id {
			r.cleared()
		}
	})
}

func (p *Persistence) snapshotRequested(asked *pb.SnapshotRequest) {
	e, key := p.e, requestKey{asked.Requester, asked.Id}
	request := SnapshotRequest{Path: asked.Path, NoKeys: asked.NoKeys, NoFunctions: asked.NoFunctions}
	if asked.Streamed {
		request.StreamTo = asked.Requester
	}
	var s *Snapshot
	path := asked.Path
	request.Began = func() []*pb.AuxField {
		if s.purpose == forRDBFile {
			path = p.RDBPath()
		}
		if asked.CutsLog {
			p.CutLog()
		}
		if asked.CutsLog && p.Hooks.LogCut != nil {
			p.Hooks.LogCut()
		}
		if asked.ForReplica && p.Hooks.FlushStream != nil {
			p.Hooks.FlushStream()
		}
		s.position = &pb.DataPosition{}
		e.Position(s.position, asked.ForReplica)
		if p.Hooks.Position != nil {
			p.Hooks.Position(s.position)
		}
		if asked.ForReplica {
			e.Effects.Stream.Reselect()
		}
		e.Send(asked.Requester, &pb.SnapshotTaken{Id: asked.Id, SnapshotId: s.ID, Position: proto.CloneOf(s.position), TimeMs: e.NowMs()})
		return asked.Aux
	}
	request.Strained = func() { e.Send(asked.Requester, &pb.SnapshotStrained{Id: asked.Id}) }
	request.Done = func(err error) {
		delete(p.requests.snapshots, key)
		e.Send(asked.Requester, &pb.SnapshotFinished{Id: asked.Id, Error: errorText(err), Preempted: Preempted(err), Path: path})
	}
	s = p.Snapshot(request)
	p.requests.snapshots[key] = s
}

func (p *Persistence) loadRequested(asked *pb.LoadRequest) {
	e, r := p.e, &p.requests
	modes := map[pb.LoadMode]LoadMode{pb.LoadMode_LOAD_MODE_BLOCKING: LoadBlocking, pb.LoadMode_LOAD_MODE_ASYNC: LoadAsync}
	l := p.Load(LoadRequest{Mode: modes[asked.Mode], Done: func(_ Loaded, err error) {
		if err != nil {
			e.Send(asked.Requester, &pb.LoadStaged{Id: asked.Id, Error: err.Error()})
		}
	}})
	if p.loads.running != l {
		return
	}
	r.load, r.loadKey = l, requestKey{asked.Requester, asked.Id}
	l.stage = func(ended *pb.LoadEnded) {
		_, err := p.functions.Compile(l.sources)
		if err != nil {
			l.end(ended, fmt.Errorf("can't load a function library: %w", err))
			return
		}
		l.ended = ended
		r.accept = func(at *pb.DataPosition) {
			l.end(ended, nil)
			// Only now, since the old log has been closed with the old position.
			e.AdoptPosition(at)
		}
		e.Send(asked.Requester, &pb.LoadStaged{Id: asked.Id, Position: proto.CloneOf(ended.Position), Keys: l.loaded})
	}
	e.Send(asked.Requester, &pb.LoadOpened{Id: asked.Id, LoadId: l.ID})
}

// announceShutdown asks the replication actor whether the shutdown may go on.
func (p *Persistence) announceShutdown(proceed func()) (release func()) {
	r := &p.requests
	r.notice, r.cleared = &pb.ShutdownNotice{Requester: tree.Snapshot, Id: p.nextID()}, proceed
	p.repeatNotice()
	return func() {
		r.notice, r.cleared = nil, nil
		p.e.Send(tree.Replication, &pb.ShutdownWithdrawn{})
	}
}

func (p *Persistence) repeatNotice() {
	notice, s := p.requests.notice, p.shutdown
	if notice == nil || s.finishing() {
		return
	}
	saves := s.save || !s.noSave && len(p.settings().Save) > 0
	notice.Signalled, notice.KeepsData = s.signalled, saves || p.log.phase == logOn
	p.e.Send(tree.Snapshot, proto.CloneOf(notice))
}

// reportDisk tells of each change in the health of the files.
func (p *Persistence) reportDisk() {
	err := p.DiskError()
	if errorText(err) == errorText(p.requests.disk) {
		return
	}
	p.requests.disk = err
	p.e.Send(tree.Replication, &pb.DiskState{Error: errorText(err)})
	p.e.Send(tree.Quorum, &pb.DiskState{Error: errorText(err)})
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
