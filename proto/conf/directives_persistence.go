package conf

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func persistenceDirectives() []*directive {
	return slices.Concat(section("persistence", "",
		text("dbfilename", "dump.rdb", plainName("dbfilename", "filename")).with(protected),
		&directive{name: "save", initial: "3600 1 300 100 60 10000", marks: manyWords, set: setSave, get: getSave, lines: saveLines},
		boolean("stop-writes-on-bgsave-error", "yes"),
		boolean("rdbcompression", "yes"),
		boolean("rdbchecksum", "yes").with(immutable),
		choice("rdb-dialect", "redis", "redis", "valkey"),
		boolean("rdb-del-sync-files", "no"),
		boolean("rdb-save-incremental-fsync", "yes"),
		boolean("appendonly", "no").with(notInLoading),
		text("appendfilename", "appendonly.aof", plainName("appendfilename", "filename")).with(immutable),
		text("appenddirname", "appendonlydir", plainName("appenddirname", "dirname")).with(immutable),
		choice("appendfsync", "everysec", "everysec", "always", "no"),
		boolean("no-appendfsync-on-rewrite", "no"),
		integer("auto-aof-rewrite-percentage", "100", 0, maxInt),
		size("auto-aof-rewrite-min-size", "64mb", 0, maxLong),
		boolean("aof-load-truncated", "yes"),
		size("aof-load-corrupt-tail-max-size", "0", 0, maxLong),
		choice("rdb-version-check", "relaxed", "strict", "relaxed"),
		boolean("aof-use-rdb-preamble", "yes"),
		boolean("aof-timestamp-enabled", "no"),
		boolean("aof-rewrite-incremental-fsync", "yes"),
		integer("rdb-key-save-delay", "0", minInt, maxInt).with(hidden),
		integer("key-load-delay", "0", minInt, maxInt).with(hidden),
		shutdownFlags("shutdown-on-sigint", func(s *pb.Settings) *[]string { return &s.Persistence.ShutdownOnSigint }),
		shutdownFlags("shutdown-on-sigterm", func(s *pb.Settings) *[]string { return &s.Persistence.ShutdownOnSigterm }),
		integer("shutdown-timeout", "10", 0, maxInt),
		boolean("aof-disable-auto-gc", "no").with(hidden),
	), withoutEffect(
		integer("loading-process-events-interval-bytes", "2097152", 1024, maxInt).with(hidden),
	))
}

func plainName(directive, kind string) func(string) error {
	return func(name string) error {
		switch {
		case name == "":
			return fmt.Errorf("%s can't be empty", directive)
		case strings.ContainsAny(name, `/\`) || name == "." || name == "..":
			return fmt.Errorf("%s can't be a path, just a %s", directive, kind)
		}
		return nil
	}
}

func setSave(s *pb.Settings, words []string) error {
	const invalid = refusal("Invalid save parameters")
	if len(words)%2 != 0 {
		return invalid
	}
	s.Persistence.Save = nil
	for rule := range slices.Chunk(words, 2) {
		seconds, secondsOK := resp.ParseInt(rule[0])
		changes, changesOK := resp.ParseInt(rule[1])
		if !secondsOK || !changesOK || seconds < 1 || changes < 0 {
			return invalid
		}
		s.Persistence.Save = append(s.Persistence.Save, &pb.SaveRule{Seconds: seconds, Changes: changes})
	}
	return nil
}

func getSave(s *pb.Settings) string {
	return joinEach(s.Persistence.Save, func(rule *pb.SaveRule) string { return fmt.Sprint(rule.Seconds, rule.Changes) })
}

func saveLines(s *pb.Settings) [][]string {
	if len(s.Persistence.Save) == 0 {
		return [][]string{{""}}
	}
	return slices.Collect(slices.Chunk(strings.Fields(getSave(s)), 2))
}

// shutdownFlags holds the options of SHUTDOWN that a signal stands for. "default" is none.
func shutdownFlags(name string, field func(*pb.Settings) *[]string) *directive {
	choices := []string{"default", "save", "nosave", "now", "force", "safe", "failover"}
	set := func(s *pb.Settings, words []string) error {
		given := strings.Fields(strings.ToLower(strings.Join(words, " ")))
		if len(given) == 0 || slices.ContainsFunc(given, func(word string) bool { return !slices.Contains(choices, word) }) {
			return notOneOf(choices)
		}
		if slices.Contains(given, "save") && slices.Contains(given, "nosave") {
			return errors.New("shutdown options SAVE and NOSAVE can't be used simultaneously")
		}
		*field(s) = slices.DeleteFunc(slices.Clone(choices[1:]), func(flag string) bool { return !slices.Contains(given, flag) })
		return nil
	}
	get := func(s *pb.Settings) string {
		if len(*field(s)) == 0 {
			return "default"
		}
		return strings.Join(*field(s), " ")
	}
	return &directive{name: name, initial: "default", marks: manyWords, set: set, get: get}
}
