package importer

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/progress"
)

// Load fills the target from RDB files. It checks the target before it has them staged, and changes it only after.
func Load(ctx context.Context, options Options, stage func() ([]backup.Part, error)) error {
	j := newJob(options)
	defer j.targets.close()
	_, err := j.inspectTarget(ctx)
	if err != nil {
		return err
	}
	// Staging takes long enough for connections to be closed as idle.
	j.targets.close()
	parts, err := stage()
	if err != nil {
		return err
	}
	err = j.run(ctx, func(ctx context.Context, t *target) error { return t.load(ctx, parts) })
	if err != nil {
		return err
	}
	var keys int64
	shards, err := j.targets.survey(ctx)
	for _, m := range shards.masters {
		keys += m.keys()
	}
	if err != nil {
		j.say("Restored. The cluster takes writes.")
	} else {
		j.say("Restored %d keys to %d shards. The cluster takes writes.", keys, len(shards.masters))
	}
	return nil
}

func (t *target) load(ctx context.Context, parts []backup.Part) error {
	var total int64
	var libraries []string
	for _, part := range parts {
		total += part.Keys
		for _, source := range part.Libraries {
			libraries = append(libraries, string(source))
		}
	}
	t.say("Loading %d keys into %d shards.", total, len(t.shards))
	var keys atomic.Int64
	defer t.showProgress(ctx, &keys, total)()
	err := t.replaceLibraries(ctx, withoutRepeats(libraries))
	if err != nil {
		return err
	}
	var filled slotSet
	for _, part := range parts {
		copying := &snapshotCopy{target: t, overwritten: filled, keys: &keys}
		for i := 0; i < len(part.Slots); i += 2 {
			copying.slots.add(int64(part.Slots[i]), int64(part.Slots[i+1]))
			filled.add(int64(part.Slots[i]), int64(part.Slots[i+1]))
		}
		err = copying.runOnFile(ctx, part.File)
		if err != nil {
			return err
		}
	}
	return nil
}

// withoutRepeats keeps the last of equal texts.
func withoutRepeats(texts []string) (kept []string) {
	last := map[string]int{}
	for i, text := range texts {
		last[text] = i
	}
	for i, text := range texts {
		if last[text] == i {
			kept = append(kept, text)
		}
	}
	return kept
}

func (c *snapshotCopy) runOnFile(ctx context.Context, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("a staged shard is gone: %w", err)
	}
	defer file.Close()
	_, err = c.run(ctx, file)
	return err
}

func (t *target) showProgress(ctx context.Context, keys *atomic.Int64, total int64) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	bar, stopped := progress.New(os.Stderr, "Loading", "keys", total), make(chan struct{})
	go func() {
		defer close(stopped)
		defer bar.Clear()
		for dial.Pause(ctx, 200*time.Millisecond) {
			bar.Set(keys.Load(), total)
		}
	}()
	return func() {
		cancel()
		<-stopped
	}
}
