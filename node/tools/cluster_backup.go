package tools

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"

	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/node/internal/formation"
	"github.com/understudy-db/understudy/node/internal/importer"
)

// BackUpCluster has every master of a node's cluster take a backup, and waits for them all.
func BackUpCluster(ctx context.Context, seed Target, out io.Writer) error {
	nodes, err := formation.Nodes(ctx, seed)
	if err != nil {
		return err
	}
	// A key that moves between the two waves is in both backups, and not in neither.
	var givers, takers []Target
	for _, node := range nodes {
		if node.Master != "" || node.Failed && node.Slots == "" {
			continue
		}
		master, err := locate(seed, node)
		if err != nil {
			return err
		}
		own, _ := formation.Nodes(ctx, master) // its backup will fail too
		if len(own) > 0 && strings.Contains(own[0].Slots, "-<-") {
			takers = append(takers, master)
		} else {
			givers = append(givers, master)
		}
	}
	err = backUpAll(ctx, givers, out)
	return errors.Join(err, backUpAll(ctx, takers, out))
}

func locate(seed Target, node formation.Line) (Target, error) {
	colon := strings.LastIndexByte(node.Address, ':')
	if node.Myself || colon < 0 {
		return seed, nil
	}
	return seed.At(net.JoinHostPort(node.Address[:colon], node.Address[colon+1:]))
}

func backUpAll(ctx context.Context, masters []Target, out io.Writer) error {
	names, problems := make([]string, len(masters)), make([]error, len(masters))
	var waiting sync.WaitGroup
	for i, master := range masters {
		waiting.Go(func() { names[i], problems[i] = BackupNow(ctx, master) })
	}
	waiting.Wait()
	for i, master := range masters {
		if problems[i] != nil {
			problems[i] = fmt.Errorf("%s took no backup: %w", master.Address(), problems[i])
			continue
		}
		_, _ = fmt.Fprintln(out, master.Address(), names[i])
	}
	return errors.Join(problems...)
}

// RestoreCluster fills a running cluster with another's data as of a time. It works in a new directory below workDir.
func RestoreCluster(ctx context.Context, tool backup.ClusterTool, when, workDir string, into FillOptions) error {
	if tool.DryRun {
		_, err := tool.Stage(ctx, when, "", spawnReplay)
		return err
	}
	dir, err := os.MkdirTemp(workDir, "understudy-restore-")
	if err != nil {
		return fmt.Errorf("%w; name a directory with room for the data in --work-dir", err)
	}
	defer os.RemoveAll(dir)
	return importer.Load(ctx, into, func() ([]backup.Part, error) { return tool.Stage(ctx, when, dir, spawnReplay) })
}
