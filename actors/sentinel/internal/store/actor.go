package store

import (
	"errors"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Path is that of the store actor.
const Path = tree.Sentinel + "/store"

var errFailed = errors.New("the store failed")

// Actor does the writing, so that nobody else waits for the disk. It answers the sentinel's
// SentinelWrite and each coordinator's SentinelSave once they are durable, and even if it fails.
func (s *Store) Actor(system *tree.System) actor.Actor {
	return actor.ReceiveFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *pb.SentinelWrite:
			s.answerWrite(system, message)
		case *pb.SentinelSave:
			// The tick queues behind the votes that have arrived meanwhile, so they share one write.
			if len(s.votes) == 0 {
				system.Send(ctx.Self(), &pb.Tick{})
			}
			s.votes = append(s.votes, message)
		case *pb.Tick:
			s.answerVotes(system)
		}
	})
}

func (s *Store) answerWrite(system *tree.System, write *pb.SentinelWrite) {
	err := errFailed
	defer func() { system.SendTo(tree.Sentinel, &pb.SentinelWritten{Error: describe(err)}) }()
	// The sentinel hears of a vote after the store does, so its copy may be the older.
	for _, stored := range s.state.GetMasters() {
		setVote(write.State, stored.Name, stored.Vote)
	}
	s.state = write.State
	if write.NotesOnly && !s.readOnly {
		s.writeNotes(s.state)
		err = nil
		return
	}
	err = s.Write(s.state)
}

func (s *Store) answerVotes(system *tree.System) {
	votes, err := s.votes, errFailed
	s.votes = nil
	defer func() {
		for _, save := range votes {
			saved := &pb.SentinelSaved{Epoch: save.Vote.Epoch, Error: describe(err)}
			if MasterNamed(s.state, save.Master) == nil {
				saved.Error = "the master is not in the stored state"
			}
			system.SendTo(save.ReplyTo, saved)
		}
	}()
	known := func(save *pb.SentinelSave) bool { return MasterNamed(s.state, save.Master) != nil }
	if !slices.ContainsFunc(votes, known) {
		return
	}
	s.state = proto.CloneOf(s.state)
	for _, save := range votes {
		setVote(s.state, save.Master, save.Vote)
	}
	err = s.Write(s.state)
}

// setVote never goes back to an earlier epoch.
func setVote(state *pb.SentinelState, name string, vote *pb.SentinelVote) {
	master := MasterNamed(state, name)
	if master != nil && vote.Epoch >= master.Vote.Epoch {
		master.Vote = vote
		state.CurrentEpoch = max(state.CurrentEpoch, vote.Epoch)
	}
}

func describe(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
