package engine

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Clients that leave without their answer could otherwise fill the files actor's mailbox.
	maxFileRequests = 1024
	// How often an answer looks whether the command that is stopped has ended.
	suspensionPoll = 5 * time.Millisecond

	errFilesBusy      = redis.Error("ERR too many commands are waiting for the disk; try again when they have been answered")
	errCannotUseFiles = redis.Error("ERR this command cannot run here, since it has to wait for the disk")
)

// fileRequests is what the files actor has yet to answer.
type fileRequests struct {
	lastID uint64
	open   map[uint64]func(*pb.FileAnswer)
}

// RequestFile asks the files actor for something. The answer comes as a message of its own, which
// may be while a command is suspended.
func (e *Engine) RequestFile(request *pb.FileRequest, answered func(*pb.FileAnswer)) {
	e.files.lastID++
	request.Id = e.files.lastID
	e.files.open[request.Id] = answered
	e.Send(tree.Files, request)
}

func (e *Engine) fileAnswered(answer *pb.FileAnswer) {
	answered := e.files.open[answer.Id]
	delete(e.files.open, answer.Id)
	if answered != nil {
		answered(answer)
	}
}

// UseFile has the files actor serve a request with the present settings, and ends the command with
// finish. Only this client waits, unless the command is part of a transaction or script, which
// must stay atomic.
func (c *Call) UseFile(request *pb.FileRequest, finish func(*Call, *pb.FileAnswer) error) error {
	e, client := c.engine, c.Client
	if !c.CanWait() {
		answer, err := c.AwaitFile(request)
		if err != nil {
			return err
		}
		return finish(c, answer)
	}
	if len(e.files.open) >= maxFileRequests {
		return errFilesBusy
	}
	request.Settings = proto.CloneOf(e.Settings)
	e.RequestFile(request, func(answer *pb.FileAnswer) {
		e.betweenCommands(func() {
			e.Resume(client, func(c *Call) error { return finish(c, answer) })
		})
	})
	return c.Wait(Wait{SurvivesDemotion: true, Uninterruptible: true})
}

// AwaitFile is UseFile for a command that must stay atomic: it is suspended, and all clients wait.
func (c *Call) AwaitFile(request *pb.FileRequest) (*pb.FileAnswer, error) {
	if !c.CanSuspend() {
		return nil, errCannotUseFiles
	}
	var answer *pb.FileAnswer
	request.Settings = proto.CloneOf(c.engine.Settings)
	c.engine.RequestFile(request, func(given *pb.FileAnswer) { answer = given })
	c.Await(func() bool { return answer != nil })
	return answer, nil
}

// betweenCommands runs act now, or once the command that is stopped has ended.
func (e *Engine) betweenCommands(act func()) {
	if e.Suspended() {
		e.After(suspensionPoll, func() { e.betweenCommands(act) })
		return
	}
	act()
}
