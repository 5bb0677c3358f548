package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/conf"
)

const historyLines = 1000

// history is the prompt's memory. Failing to store it never gets in the way of a command.
type history struct {
	path  string
	lines []string
}

func historyPath() string {
	path := os.Getenv("UNDERSTUDY_HISTFILE")
	if path != "" {
		return path
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return os.DevNull
	}
	return filepath.Join(home, ".understudy_history")
}

func loadHistory(path string) *history {
	data, _ := os.ReadFile(path)
	h := &history{path: path, lines: strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' })}
	if len(h.lines) > 2*historyLines {
		h.lines = h.lines[len(h.lines)-historyLines:]
		_ = os.WriteFile(path, []byte(strings.Join(h.lines, "\n")+"\n"), 0o600)
	}
	return h
}

// Add appends to the file, so that two prompts do not undo each other.
func (h *history) Add(line string) {
	if strings.TrimSpace(line) == "" || mayHoldSecret(line) || h.Len() > 0 && h.At(0) == line {
		return
	}
	h.lines = append(h.lines, line)
	file, err := os.OpenFile(h.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err == nil {
		defer file.Close()
		_, _ = file.WriteString(line + "\n")
	}
}

func (h *history) Len() int { return len(h.lines) }

func (h *history) At(stepsBack int) string { return h.lines[len(h.lines)-1-stepsBack] }

// mayHoldSecret cuts the line roughly, so that one with a stray quote is judged too.
func mayHoldSecret(line string) bool {
	command := strings.FieldsFunc(strings.ToLower(line), func(r rune) bool { return r <= ' ' || r == '"' || r == '\'' })
	if len(command) > 1 {
		_, err := strconv.Atoi(command[0])
		if err == nil {
			command = command[1:]
		}
	}
	has := func(words ...string) bool {
		return slices.ContainsFunc(command, func(word string) bool { return slices.Contains(words, word) })
	}
	return is(command, "auth") || is(command, "acl", "setuser") ||
		(is(command, "hello") || is(command, "migrate")) && has("auth", "auth2") ||
		is(command, "sentinel") && has("auth-pass", "sentinel-pass") ||
		!is(command, "config", "get") && slices.ContainsFunc(command, conf.IsSensitive)
}
