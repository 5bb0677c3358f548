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

func (e entry) redisLine() []byte {
	return fmt.Appendf(nil, "%d:%c %s %c %s\n", e.pid, e.role, e.time.Format("02 Jan 2006 15:04:05.000"), ".-*#"[e.rank()], e.text())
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

func (e entry) jsonLine() []byte {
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
		e.time.Format("2006-01-02T15:04:05.000Z07:00"), e.pid, roleNames[e.role],
		[...]string{"debug", "verbose", "notice", "warning"}[e.rank()], e.message, fields,
	})
	return append(line, '\n')
}
