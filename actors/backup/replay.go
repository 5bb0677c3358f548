package backup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Spawner starts the AOF, snapshot and keyspace actors on a file system.
type Spawner func(system *tree.System, files Files, settings *pb.Settings) error

// replay turns the staged snapshot and log into one RDB file. It runs a server's own actors, with
// no network, and stands in for their node: they load the two as an AOF, and save on shutdown.
func (r *restore) replay(ctx context.Context, base archive.Backup, commands int64, spawn Spawner) error {
	dir := logdir.Dir{Files: r.staging.files, Path: r.staging.path, Name: "restore-replay"}
	err := dir.WriteManifest(aof.Manifest{Base: aof.Part{Name: stagedSnapshot, Sequence: 1}, Incrementals: []aof.Part{{Name: stagedLog, Sequence: 1}}})
	if err != nil {
		return err
	}
	logSize, err := disk.SizeOf(dir.Files, dir.File(stagedLog))
	if err != nil {
		return err
	}
	settings := conf.Default()
	settings.Process.Dir, settings.Keyspace.Databases, settings.Keyspace.Hz = dir.Path, base.Databases, 500
	settings.Security.RenameCommand = r.Settings.Security.RenameCommand
	p := settings.Persistence
	p.Appendonly, p.Appenddirname, p.Appendfilename, p.Dbfilename = true, ".", dir.Name, stagedResult
	p.Save, p.AutoAofRewritePercentage, p.AofLoadTruncated = nil, 0, false

	// The result is taken to be as large as the snapshot.
	progress := r.startProgress(fmt.Sprintf("Replaying %d commands", commands), 2*base.Size+logSize)
	defer progress.stop()
	outcome := make(chan error, 1)
	end := func(err error) {
		select {
		case outcome <- err:
		default:
		}
	}
	system := tree.New(slog.New(slog.DiscardHandler), end)
	defer func() {
		for _, path := range []string{tree.Keyspace, tree.Snapshot, tree.AOF, tree.Node} {
			_ = system.Stop(path) // the result is synced before the exit, or not used
		}
	}()
	node := actor.ReceiveFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *pb.Ready:
			system.SendTo(tree.Keyspace, &pb.ShutdownRequest{Now: true, Options: []string{"save"}})
		case *pb.ShutdownRefused:
			end(errors.New(message.Reason))
		case *pb.Exit:
			if message.Error != "" {
				end(errors.New(message.Error))
			}
			end(nil)
		}
	})
	_, err = system.Spawn(tree.Spec{Name: tree.Node, Vital: true, New: func() actor.Actor { return node }})
	if err != nil {
		return err
	}
	err = spawn(system, meteredFiles{dir.Files, progress}, settings)
	if err != nil {
		return err
	}
	system.SendTo(tree.Keyspace, &pb.Start{})
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
