package conf

import (
	"fmt"
	"slices"
	"strings"
)

// Line is one directive and the place where it was given.
type Line struct {
	// File is a path, or a phrase such as "the command line".
	File   string
	Number int
	// Words holds the directive's name as typed, then its arguments without their quotes.
	Words []string

	typed []string
}

// Error is a fault in a configuration. Its text never holds a secret.
type Error struct {
	File   string
	Number int
	// Text is as much of the line as is safe to show.
	Text  string
	Cause error
	// Fix is the likely remedy, if one is known.
	Fix string
}

func (e *Error) Error() string {
	place := fmt.Sprintf("%s, line %d", e.File, e.Number)
	if e.File == commandLine {
		place = e.File
	}
	message := fmt.Sprintf("%s: '%s': %v", place, e.Text, e.Cause)
	if e.Fix != "" {
		message = strings.TrimSuffix(message, ".") + ". " + e.Fix
	}
	return message
}

func (e *Error) Unwrap() error { return e.Cause }

// Fail blames this line for a cause, which must not quote a secret.
func (l Line) Fail(cause error) error { return l.failWithFix(cause, likelyFix(l, cause)) }

func (l Line) failWithFix(cause error, fix string) error {
	return &Error{File: l.File, Number: l.Number, Text: l.shown(), Cause: cause, Fix: fix}
}

func (l Line) name() string {
	if len(l.Words) == 0 {
		return ""
	}
	return strings.ToLower(l.Words[0])
}

// shown is the line without whatever may be a secret: all but the name of a sensitive or unknown
// directive, since a misspelt requirepass still holds the password.
func (l Line) shown() string {
	typed := l.typed
	if typed == nil {
		typed = l.Words
	}
	if len(typed) == 0 {
		return ""
	}
	d := lookup(l.name())
	safe := 1
	switch {
	case d != nil && !d.is(sensitive) || l.name() == "include" || l.name() == "loadmodule" && len(typed) == 2:
		safe = len(typed)
	case l.name() == "user" || l.name() == "rename-command":
		safe = 2
	case l.name() == "sentinel":
		safe = 2
		if len(l.Words) > 1 && slices.Contains(plainSentinelOptions, strings.ToLower(l.Words[1])) {
			safe = len(typed)
		}
	}
	// Two lines may have run together, as they do after a missing line end.
	if runOn := slices.IndexFunc(typed[1:], mentionsSecret); runOn >= 0 {
		safe = min(safe, runOn+2)
	}
	safe = min(safe, len(typed))
	shown := slices.Clone(typed[:safe])
	cut := safe < len(typed)
	if last := shown[safe-1]; safe == 1 || mentionsSecret(last) {
		shown[safe-1] = leadingName(last)
		cut = cut || shown[safe-1] != last
	}
	if cut {
		shown = append(shown, "...")
	}
	return printable(strings.Join(shown, " "))
}

var plainSentinelOptions = []string{
	"monitor", "down-after-milliseconds", "failover-timeout", "parallel-syncs", "notification-script",
	"client-reconfig-script", "known-replica", "known-slave", "known-sentinel", "announce-ip", "announce-port",
	"myid", "current-epoch", "config-epoch", "leader-epoch", "resolve-hostnames", "announce-hostnames",
}

func mentionsSecret(word string) bool {
	word = strings.ToLower(word)
	return slices.ContainsFunc(table(), func(d *directive) bool {
		return d.is(sensitive) && slices.ContainsFunc(d.names(), func(name string) bool { return strings.Contains(word, name) })
	})
}

// leadingName cuts a word such as name=value down to the name.
func leadingName(word string) string {
	start := len(word) - len(strings.TrimLeft(word, `"'/;[`))
	rest := strings.TrimLeft(word[start:], alphanumerics+"-_")
	return word[:len(word)-len(rest)]
}

func printable(text string) string {
	const maxShownBytes = 200
	if len(text) > maxShownBytes {
		text = text[:maxShownBytes] + "..."
	}
	return strings.Map(func(r rune) rune {
		if r < ' ' || r == 0x7f {
			return '?'
		}
		return r
	}, text)
}

// parseLine returns a line without words for a comment or a blank.
func parseLine(file string, number int, text string) (Line, error) {
	line := Line{File: file, Number: number}
	if strings.HasPrefix(strings.TrimLeft(text, blanks), "#") {
		return line, nil
	}
	var err error
	if line.Words, line.typed, err = split(text); err == nil {
		err = checkTyping(line)
	}
	if err != nil {
		return line, line.Fail(err)
	}
	return line, nil
}
