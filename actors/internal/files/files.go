// Package files is the actor that touches the small files which the keyspace needs: the config
// file, the ACL file and /proc. A slow disk then delays only the clients that asked.
//
// It keeps no state. Requests are served one at a time in their order, so the last CONFIG REWRITE
// decides what the file says, and every request is answered, even one that makes the actor fail.
// These files belong to the operator, with their links and permissions, so they are always on the
// real disk.
package files

import (
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spawn starts the actor.
func Spawn(system *tree.System) error {
	receive := actor.ReceiveFunc(func(ctx actor.Context) {
		request, ok := ctx.Message().(*pb.FileRequest)
		if !ok {
			return
		}
		answer := &pb.FileAnswer{Id: request.Id, Error: "the files actor failed; the log has the cause"}
		defer func() { system.SendTo(tree.Keyspace, answer) }()
		answer = Serve(request)
	})
	_, err := system.Spawn(tree.Spec{Name: tree.Files, New: func() actor.Actor { return receive }})
	return err
}

// Serve does what a request asks, and blocks on the disk meanwhile.
func Serve(request *pb.FileRequest) *pb.FileAnswer {
	answer := &pb.FileAnswer{Id: request.Id}
	var err error
	switch request.Task {
	case pb.FileTask_FILE_TASK_REWRITE_CONFIG:
		err = conf.Rewrite(request.Settings, conf.RewriteOptions{})
	case pb.FileTask_FILE_TASK_REWRITE_WHOLE_CONFIG:
		err = conf.Rewrite(request.Settings, conf.RewriteOptions{All: true})
	case pb.FileTask_FILE_TASK_REREAD_CONFIG:
		answer.Settings, err = conf.Reload(request.Settings)
		if err == nil {
			answer.Users, err = ReadUsers(request.Settings)
		}
	case pb.FileTask_FILE_TASK_READ_USERS:
		answer.Users, err = ReadUsers(request.Settings)
	case pb.FileTask_FILE_TASK_WRITE_USERS:
		err = WriteUsers(request.Settings, request.Users)
	case pb.FileTask_FILE_TASK_TRY_DIRECTIVES:
		answer.Settings, err = tryDirectives(request)
	case pb.FileTask_FILE_TASK_MEASURE_MEMORY:
		answer.ResidentBytes, answer.SystemBytes = residentBytes(), systemBytes()
	default:
		err = fmt.Errorf("unknown task %v", request.Task)
	}
	if err != nil {
		answer.Error = err.Error()
	}
	return answer
}

func tryDirectives(request *pb.FileRequest) (*pb.Settings, error) {
	var pairs []string
	for _, word := range request.Directives {
		pairs = append(pairs, string(word))
	}
	next, _, err := conf.Set(request.Settings, conf.Caller{Local: request.Local, Loading: request.Loading}, pairs...)
	return next, err
}
