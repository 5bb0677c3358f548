package logging

import (
	"log/slog"
	"regexp"
	"strings"
)

const redacted = "*redacted*"

var (
	quotedText = regexp.MustCompile(`(?s)"(?:[^"\\]|\\.)*"`)
	// A stack shows the first words of each call's arguments, which may be bytes of a key.
	callArguments = regexp.MustCompile(`\([{]*0x[^()]*\)`)
)

func withoutUserData(text string) string {
	hidden := quotedText.ReplaceAllLiteralString(text, redacted)
	if strings.Contains(hidden, `"`) {
		// With a quote unpaired, there is no telling inside from outside.
		before, _, _ := strings.Cut(text, `"`)
		hidden = before + redacted
	}
	return callArguments.ReplaceAllLiteralString(hidden, "(...)")
}

func (e entry) withoutUserData() entry {
	fields := make([]slog.Attr, len(e.fields))
	for i, field := range e.fields {
		fields[i] = slog.String(field.Key, withoutUserData(field.Value.String()))
	}
	e.message, e.fields = withoutUserData(e.message), fields
	return e
}
