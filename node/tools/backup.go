package tools

import (
	"context"
	"errors"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/actors/aof"
	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/actors/keyspace"
	"github.com/understudy-db/understudy/actors/snapshot"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// BackupNow has a server take a backup, waits for as long as that takes, and returns its name.
func BackupNow(ctx context.Context, target Target) (string, error) {
	client, err := target.Connect(ctx)
	if err != nil {
		return "", err
	}
	defer client.Close()
	defer context.AfterFunc(ctx, func() { client.Close() })()
	client.Timeout = 0
	reply, err := client.Do("BACKUP", "NOW")
	return reply.Text, err
}

// Restore puts the data as of a time into the directory that the tool's settings name.
func Restore(ctx context.Context, tool backup.Tool, when string) error {
	return tool.Restore(ctx, when, spawnReplay)
}

func spawnReplay(system *actors.System, files backup.Files, settings *pb.Settings) error {
	return errors.Join(aof.SpawnOn(system, files), snapshot.SpawnOn(system, files), keyspace.Spawn(system, settings))
}
