// Package peers is the actor that does the slow part of a watched server's memory: it writes the
// file of known peers, and asks those peers where they stand. It decides nothing. Each job runs on a
// goroutine of its own, and the core has one save, and one question to each peer, under way at a time.
package peers

import (
	"context"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const fileVersion = 1

// Recall reads the file, before the actor that needs it starts. It returns nil if there is none to go by.
func Recall(system *tree.System, path string) *pb.KnownPeers {
	text, err := disk.ReadFile(system.Disk(), path)
	if disk.Missing(err) {
		return nil
	}
	known := &pb.KnownPeers{}
	if err == nil {
		err = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(text, known)
	}
	if err == nil && known.Version != fileVersion {
		err = fmt.Errorf("it is of version %d, and this release reads version %d", known.Version, fileVersion)
	}
	if err != nil {
		system.Log().Warn(fmt.Sprintf("Cannot read %s, so this server starts without asking its peers whether its data is the latest: %v", path, err))
		return nil
	}
	return known
}

// Spec describes the actor.
func Spec(system *tree.System, settings *pb.Settings) tree.Spec {
	p := &peers{system: system, settings: settings}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return tree.Spec{Name: "peers", New: func() actor.Actor { return p }, Dispatcher: actor.NewSynchronizedDispatcher(0)}
}

type peers struct {
	system   *tree.System
	settings *pb.Settings
	ctx      context.Context
	cancel   context.CancelFunc
}

func (p *peers) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Stopping:
		p.cancel()
	case *pb.Reconfigure:
		p.settings = message.Settings
	case *pb.PeersSave:
		go func() {
			result := &pb.PeersSaved{}
			err := save(p.system.Disk(), message)
			if err != nil {
				result.Error = err.Error()
			}
			p.system.SendTo(tree.Replication, result)
		}()
	case *pb.PeerQuestion:
		settings := p.settings
		go func() { p.system.SendTo(tree.Replication, p.ask(settings, message)) }()
	}
}

func save(files disk.FS, order *pb.PeersSave) error {
	if order.Peers == nil {
		err := files.Remove(order.Path)
		if disk.Missing(err) {
			return nil
		}
		return err
	}
	text, err := protojson.MarshalOptions{Multiline: true, UseProtoNames: true}.Marshal(order.Peers)
	if err != nil {
		return err
	}
	return disk.WriteAtomically(files, order.Path, append(text, '\n'))
}
