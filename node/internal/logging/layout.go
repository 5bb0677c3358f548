package logging

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/understudy-db/understudy/actors"
)

type entry struct {
	time    time.Time
	pid     int
	role    Role
	level   slog.Level
	message string
	fields  []slog.Attr
	// verbatim marks what a user has asked to have logged.
	verbatim bool
}

// style holds log-format, log-timestamp-format and hide-user-data-from-log.
type style struct {
	format, timestamps string
	hidesUserData      bool
}

const (
	legacyTime = "02 Jan 2006 15:04:05.000"
	jsonTime   = "2006-01-02T15:04:05.000Z07:00"
	isoTime    = "2006-01-02T15:04:05.000-07:00"
)

func (e entry) line(s *style) []byte {
	switch s.format {
	case "json":
		return e.jsonLine(e.timestamp(s, jsonTime))
	case "logfmt":
		return e.logfmtLine(e.timestamp(s, legacyTime))
	}
	return e.redisLine(e.timestamp(s, legacyTime))
}

func (e entry) timestamp(s *style, usual string) string {
	switch s.timestamps {
	case "iso8601":
		return e.time.Format(isoTime)
	case "milliseconds":
		return strconv.FormatInt(e.time.UnixMilli(), 10)
	}
	return e.time.Format(usual)
}

// rank counts Redis's levels from debug (0) to warning (3).
func (e entry) rank() int {
	switch {
	case e.level >= slog.LevelWarn:
		return 3
	case e.level >= slog.LevelInfo:
		return 2
	case e.level >= actors.LevelVerbose:
		return 1
	}
	return 0
}

func (e entry) redisLine(timestamp string) []byte {
	return fmt.Appendf(nil, "%d:%c %s %c %s\n", e.pid, e.role, timestamp, ".-*#"[e.rank()], e.text())
}

// logfmtLine has Valkey's fields and words.
func (e entry) logfmtLine(timestamp string) []byte {
	role := roleNames[e.role]
	if e.role == Master {
		role = "primary"
	}
	level := [...]string{"debug", "info", "notice", "warning"}[e.rank()]
	return fmt.Appendf(nil, "pid=%d role=%s timestamp=%q level=%s message=%q\n", e.pid, role, timestamp, level, e.text())
}

func (e entry) text() string {
	text := strings.TrimRight(e.message, "\n")
	for _, field := range e.fields {
		text += " " + field.String()
	}
	return oneLine(text)
}

// oneLine escapes whatever could start a forged line or drive a terminal.
func oneLine(text string) string {
	var line strings.Builder
	for text != "" {
		r, width := utf8.DecodeRuneInString(text)
		char := text[:width]
		if r == utf8.RuneError || unicode.IsControl(r) || r == '\u2028' || r == '\u2029' {
			line.WriteString(strings.Trim(strconv.Quote(char), `"`))
		} else {
			line.WriteString(char)
		}
		text = text[width:]
	}
	return line.String()
}

var roleNames = map[Role]string{Master: "master", Replica: "replica", Sentinel: "sentinel"}

func (e entry) jsonLine(timestamp string) []byte {
	fields := map[string]string{}
	for _, field := range e.fields {
		fields[field.Key] = field.Value.String()
	}
	// Strings and integers always marshal.
	line, _ := json.Marshal(struct {
		Time    string            `json:"time"`
		PID     int               `json:"pid"`
		Role    string            `json:"role"`
		Level   string            `json:"level"`
		Message string            `json:"message"`
		Fields  map[string]string `json:"fields,omitempty"`
	}{
		timestamp, e.pid, roleNames[e.role],
		[...]string{"debug", "verbose", "notice", "warning"}[e.rank()], e.message, fields,
	})
	return append(line, '\n')
}
