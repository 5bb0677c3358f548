// Package logcopy is all that backups need of the keyspace: a copy of the batches that go to the
// AOF, word of the conditions that the backup actor decides by, and the check of BACKUP.
//
// It decides nothing, and never makes a writer wait: a copy that falls too far behind is broken
// off, and begins again at the next snapshot that cuts the log.
package logcopy

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Taps are what the owner of the log must call.
type Taps struct {
	// Logged sees each batch as it leaves for the AOF.
	Logged func(*pb.LogAppend)
	// Interrupted says that the batches to come do not follow from those so far.
	Interrupted func()
	// Cut runs at a snapshot's instant: after the last batch before it, and before SnapshotTaken.
	Cut func()
	// Tick reports the conditions and sends what has been copied. Close sends the rest.
	Tick, Close func()
}

// Install adds BACKUP and the copy, which is idle until the backup actor orders it.
func Install(e *engine.Engine) Taps {
	reporter, copied := &conditions{e: e}, &logCopy{e: e}
	engine.Handle(e, copied.obey)
	engine.Handle(e, copied.takeBack)
	installCommand(e, reporter)
	e.After(0, reporter.report)
	return Taps{
		Tick: func() {
			reporter.report()
			copied.flush()
		},
		Close:       copied.flush,
		Logged:      copied.add,
		Interrupted: func() { copied.breakOff(false) },
		Cut: func() {
			reporter.report()
			copied.cut()
		},
	}
}

// conditions remembers what the backup actor was last told.
type conditions struct {
	e *engine.Engine

	settings         *pb.Settings
	loading, logging bool
}

func (c *conditions) report() {
	settings, loading, logging := c.e.Settings, c.e.Mode.Loading, c.e.Effects.Log.Enabled
	if settings == c.settings && loading == c.loading && logging == c.logging {
		return
	}
	c.settings, c.loading, c.logging = settings, loading, logging
	backup := proto.CloneOf(settings.Backup)
	if backup.Dir != "" {
		backup.Dir = conf.Resolve(settings, backup.Dir)
	}
	c.e.Send(tree.Backup, &pb.BackupConditions{
		Settings:   backup,
		Port:       cmp.Or(settings.Network.Port, settings.Tls.Port),
		Databases:  int64(len(c.e.Databases())),
		Loading:    loading,
		LogEnabled: logging,
	})
}
