package script

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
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
func (f flags) applyTo(command redis.Flags) redis.Flags {
	if f&undeclared != 0 {
		return command&^redis.Stale | engine.CrossSlot
	}
	command &^= redis.Stale | redis.MayReplicate
	if f&noWrites == 0 {
		command |= redis.Write
	}
	if f&(noWrites|allowOOM) == 0 {
		command |= redis.DenyOOM
	}
	if f&allowStale != 0 {
		command |= redis.Stale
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
		return 0, "", redis.Errorf("Invalid script shebang")
	}
	words, err := conf.Split(line)
	if err != nil {
		return 0, "", redis.Errorf("Invalid engine in script shebang")
	}
	if words[0] != "#!lua" {
		return 0, "", redis.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, option := range words[1:] {
		names, isFlags := strings.CutPrefix(option, "flags=")
		if !isFlags {
			return 0, "", redis.Errorf("Unknown lua shebang option: %s", option)
		}
		for name := range strings.SplitSeq(names, ",") {
			declared |= flagNamed(name)
			if flagNamed(name) == 0 && names != "" {
				return 0, "", redis.Errorf("Unexpected flag in script shebang: %s", name)
			}
		}
	}
	return declared, source[len(line):], nil
}
