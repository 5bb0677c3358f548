// Package logging writes a node's log in Redis's layout, as logfmt or as JSON, to a stream, a file and syslog.
//
// Whatever belongs to users (keys, values, the names of clients) stands in double quotes in a message, as %q writes
// it. That is how hide-user-data-from-log finds it, also in an error that has come through several actors.
package logging

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"log/syslog"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Role is the letter after the pid in each line.
type Role byte

// The roles that a node logs under.
const (
	Master   Role = 'M'
	Replica  Role = 'S'
	Sentinel Role = 'X'
)

var levels = map[string]slog.Level{
	"debug": slog.LevelDebug, "verbose": actors.LevelVerbose, "notice": slog.LevelInfo,
	"warning": slog.LevelWarn, "nothing": math.MaxInt32,
}

var facilities = map[string]syslog.Priority{
	"user": syslog.LOG_USER, "local0": syslog.LOG_LOCAL0, "local1": syslog.LOG_LOCAL1,
	"local2": syslog.LOG_LOCAL2, "local3": syslog.LOG_LOCAL3, "local4": syslog.LOG_LOCAL4,
	"local5": syslog.LOG_LOCAL5, "local6": syslog.LOG_LOCAL6, "local7": syslog.LOG_LOCAL7,
}

// Log is the destination of a node's log. It is safe for concurrent use.
type Log struct {
	level slog.LevelVar
	role  atomic.Uint32
	style atomic.Pointer[style]
	pid   int

	mu     sync.Mutex
	stream io.Writer
	path   string
	syslog *syslog.Writer
}

// Open starts a log that goes to the logfile if there is one, and otherwise to the stream.
func Open(settings *pb.Settings, stream io.Writer, role Role) (*Log, error) {
	l := &Log{stream: stream, pid: os.Getpid()}
	l.SetRole(role)
	l.Reconfigure(settings)
	process := settings.Process
	if process.Logfile != "" {
		l.path = conf.Resolve(settings, process.Logfile)
		err := appendTo(l.path, nil)
		if err != nil {
			return nil, fmt.Errorf("can't open the log file: %w", err)
		}
	}
	if process.SyslogEnabled {
		var err error
		l.syslog, err = syslog.New(facilities[process.SyslogFacility], process.SyslogIdent)
		if err != nil {
			l.Logger().Warn(fmt.Sprintf("syslog-enabled is set, but syslog cannot be reached: %v", err))
		}
	}
	return l, nil
}

// Logger returns a logger that writes here.
func (l *Log) Logger() *slog.Logger { return slog.New(handler{log: l}) }

// SetRole changes the role shown from now on.
func (l *Log) SetRole(role Role) { l.role.Store(uint32(role)) }

// Reconfigure follows the directives that can change.
func (l *Log) Reconfigure(settings *pb.Settings) {
	l.level.Set(levels[settings.Process.Loglevel])
	process := settings.Process
	l.style.Store(&style{format: process.LogFormat, timestamps: process.LogTimestampFormat, hidesUserData: process.HideUserDataFromLog})
}

// Discreet returns an error as it may be shown on standard error, which is often collected with the log.
func (l *Log) Discreet(err error) error {
	if err == nil || !l.style.Load().hidesUserData {
		return err
	}
	return errors.New(withoutUserData(err.Error()))
}

// Close ends the log. Later lines are dropped, so the stream is the caller's again.
func (l *Log) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.syslog != nil {
		_ = l.syslog.Close()
	}
	l.stream, l.path, l.syslog = io.Discard, "", nil
}

func (l *Log) write(e entry) error {
	style := l.style.Load()
	if style.hidesUserData && !e.verbatim {
		e = e.withoutUserData()
	}
	line := e.line(style)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.syslog != nil {
		send := [...]func(string) error{l.syslog.Debug, l.syslog.Info, l.syslog.Notice, l.syslog.Warning}
		// The main log still gets the line.
		_ = send[e.rank()](e.text())
	}
	if l.path != "" {
		return appendTo(l.path, line)
	}
	_, err := l.stream.Write(line)
	return err
}

// appendTo opens the file for each line, so that logrotate needs no signal.
func appendTo(path string, line []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.Write(line)
	return err
}

type handler struct {
	log    *Log
	prefix string
	fields []slog.Attr
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.log.level.Level()
}

func (h handler) Handle(_ context.Context, record slog.Record) error {
	verbatim := false
	record.Attrs(func(field slog.Attr) bool {
		if field.Key == actors.VerbatimLogKey {
			verbatim = true
		} else {
			h = h.with(field)
		}
		return true
	})
	return h.log.write(entry{
		time: record.Time, pid: h.log.pid, role: Role(h.log.role.Load()),
		level: record.Level, message: record.Message, fields: h.fields, verbatim: verbatim,
	})
}

func (h handler) with(field slog.Attr) handler {
	h.fields = append(slices.Clip(h.fields), slog.String(h.prefix+field.Key, field.Value.Resolve().String()))
	return h
}

func (h handler) WithAttrs(fields []slog.Attr) slog.Handler {
	for _, field := range fields {
		h = h.with(field)
	}
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	h.prefix += name + "."
	return h
}
