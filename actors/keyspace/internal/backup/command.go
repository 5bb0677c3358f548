package backup

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/archive"
)

// request is a client that waits in BACKUP NOW.
type request struct {
	client *engine.Client
	// timeMs is the instant of its backup, or zero before that.
	timeMs int64
	// stored says that only the copy to the bucket is left.
	stored bool
}

func (b *backups) installCommand() {
	b.e.Commands.Add("server", 0, &engine.Spec{
		Name: "backup", Arity: 2, Flags: engine.Admin | engine.NoScript | engine.NoMulti | engine.NoAsyncLoading, Run: b.command,
		Since: "7.2.0", Syntax: "NOW", Summary: "Takes a backup, and returns its name once it is verified and copied.",
	})
}

func (b *backups) command(c *engine.Call) error {
	switch {
	case !engine.Is(c.Args[1], "now"):
		return engine.ErrSyntax
	case b.wantedDir == "":
		return engine.Error("ERR Backups are off: set backup-dir.")
	case !c.CanWait():
		return engine.Error("ERR this command cannot run here, since it has to wait")
	}
	r := &request{client: c.Client}
	b.requests = append(b.requests, r)
	b.e.After(0, b.advance)
	forget := func() { b.requests = slices.DeleteFunc(b.requests, func(other *request) bool { return other == r }) }
	return c.Wait(engine.Wait{SurvivesDemotion: true, OnAbandon: forget, OnTimeout: func(*engine.Call) error {
		forget()
		return engine.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK")
	}})
}

func (b *backups) asked() bool {
	return slices.ContainsFunc(b.requests, func(r *request) bool { return r.timeMs == 0 })
}

// assign gives a backup to the requests that have none, and reports whether there were any.
func (b *backups) assign(timeMs int64) bool {
	asked := b.asked()
	b.reassign(0, timeMs)
	return asked
}

func (b *backups) askAgain(timeMs int64) { b.reassign(timeMs, 0) }

func (b *backups) reassign(fromMs, toMs int64) {
	for _, r := range b.requests {
		if r.timeMs == fromMs {
			r.timeMs = toMs
		}
	}
}

// answer ends the chosen requests with the backup's name, or with a failure.
func (b *backups) answer(chosen func(*request) bool, failure func(*request) string) {
	for {
		at := slices.IndexFunc(b.requests, chosen)
		if at < 0 {
			return
		}
		r := b.requests[at]
		b.requests = slices.Delete(b.requests, at, at+1)
		b.e.Resume(r.client, func(c *engine.Call) error {
			if text := failure(r); text != "" {
				return engine.Error("ERR " + strings.NewReplacer("\n", "; ", "\r", " ").Replace(text))
			}
			c.Status(archive.Name(r.timeMs))
			return nil
		})
	}
}

func (b *backups) refuse(reason string, chosen func(*request) bool) {
	b.answer(chosen, func(*request) string { return "The backup failed: " + reason })
}

func (b *backups) answerStored(timeMs int64) {
	for _, r := range b.requests {
		r.stored = r.stored || r.timeMs == timeMs
	}
	b.answerCopied()
}

func (b *backups) answerCopied() {
	b.answer(func(r *request) bool { return r.stored && (!b.copying() || b.copied.GetTriedMs() >= r.timeMs) }, func(r *request) string {
		if !b.copying() || b.copied.Error == "" {
			return ""
		}
		return "The backup " + archive.Name(r.timeMs) + " is in backup-dir, but the copy to the bucket failed and will be retried: " + b.copied.Error
	})
}
