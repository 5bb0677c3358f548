package sentinel

import (
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// An actor that fails drops what it was asked, so no client waits on one for longer than this.
const requestTimeoutMs = 10_000

const errUnanswered = frontend.Error("ERR The sentinel could not answer in time. Try again.")

// requests are the questions put to other actors for clients. Each client waits on one command.
type requests struct {
	last    uint64
	pending map[uint64]request
}

type request struct {
	deadline int64
	// done gets nil if no answer came.
	done func(answer proto.Message)
}

func (r *requests) add(done func(answer proto.Message)) uint64 {
	if r.pending == nil {
		r.pending = map[uint64]request{}
	}
	r.last++
	r.pending[r.last] = request{terms.Now() + requestTimeoutMs, done}
	return r.last
}

func (r *requests) answer(id uint64, answer proto.Message) {
	asked, ok := r.pending[id]
	if ok {
		delete(r.pending, id)
		asked.done(answer)
	}
}

func (r *requests) expire(now int64) {
	for id, asked := range r.pending {
		if asked.deadline < now {
			r.answer(id, nil)
		}
	}
}

// askGroups puts one request to the monitors of some groups, and replies once all have answered.
// The views that come back replace the groups' own.
func (s *sentinel) askGroups(c *frontend.Call, groups []*group, question *pb.SentinelRequest, reply func()) error {
	if len(groups) == 0 {
		reply()
		return nil
	}
	finish, left := c.Suspend(), len(groups)
	var failure error
	for _, g := range groups {
		own := proto.CloneOf(question)
		own.Request = s.asked.add(func(message proto.Message) {
			switch answer, _ := message.(*pb.SentinelAnswer); {
			case answer == nil:
				failure = errUnanswered
			case answer.Error != "":
				failure = frontend.Error(answer.Error)
			case answer.View != nil:
				g.view = answer.View
			}
			left--
			if left == 0 {
				finish(func() error {
					reply()
					return failure
				})
			}
		})
		s.system.Send(g.monitor, own)
	}
	return nil
}

// withViews replies from views that are fresh to the millisecond.
func (s *sentinel) withViews(c *frontend.Call, groups []*group, reply func()) error {
	return s.askGroups(c, groups, &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_VIEW}, reply)
}
