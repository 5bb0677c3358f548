package script

import (
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/conf"
)

// flags are what a script declares about itself.
type flags uint8

const (
	noWrites flags = 1 << iota
	allowOOM
	allowStale
	noCluster
	allowCrossSlot
	// undeclared is a script without a shebang, which is only checked command by command.
	undeclared
)

var flagNames = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

func flagNamed(name string) flags {
	for bit, known := range flagNames {
		if name == known {
			return 1 << bit
		}
	}
	return 0
}

// applyTo returns the flags with which a command that runs such a script faces the guards.
func (f flags) applyTo(command engine.Flags) engine.Flags {
	if f&undeclared != 0 {
		return command&^engine.Stale | engine.CrossSlot
	}
	command &^= engine.Stale | engine.MayReplicate
	if f&noWrites == 0 {
		command |= engine.Write
	}
	if f&(noWrites|allowOOM) == 0 {
		command |= engine.DenyOOM
	}
	if f&allowStale != 0 {
		command |= engine.Stale
	}
	if f&allowCrossSlot != 0 {
		command |= engine.CrossSlot
	}
	return command
}

// parseShebang returns a script's flags, and its code with the lines still in place.
func parseShebang(source string) (declared flags, code string, err error) {
	if !strings.HasPrefix(source, "#!") {
		return undeclared, source, nil
	}
	line, _, ended := strings.Cut(source, "\n")
	if !ended {
		return 0, "", engine.Errorf("Invalid script shebang")
	}
	words, err := conf.Split(line)
	if err != nil {
		return 0, "", engine.Errorf("Invalid engine in script shebang")
	}
	if words[0] != "#!lua" {
		return 0, "", engine.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, option := range words[1:] {
		names, isFlags := strings.CutPrefix(option, "flags=")
		if !isFlags {
			return 0, "", engine.Errorf("Unknown lua shebang option: %s", option)
		}
		for name := range strings.SplitSeq(names, ",") {
			if declared |= flagNamed(name); flagNamed(name) == 0 && names != "" {
				return 0, "", engine.Errorf("Unexpected flag in script shebang: %s", name)
			}
		}
	}
	return declared, source[len(line):], nil
}
