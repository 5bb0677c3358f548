package conf

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"unicode"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

func processDirectives() []*directive {
	return section("process", "",
		&directive{name: "dir", marks: protected | notInLoading, set: setDir, get: func(s *pb.Settings) string { return s.Process.Dir }},
		boolean("daemonize", "no").with(immutable),
		text("pidfile", "").with(immutable),
		choice("supervised", "no", "upstart", "systemd", "auto", "no").with(immutable),
		choice("loglevel", "notice", "debug", "verbose", "notice", "warning", "nothing"),
		text("logfile", "").with(immutable),
		choice("log-format", "redis", "redis", "legacy", "logfmt", "json"),
		choice("log-timestamp-format", "legacy", "legacy", "iso8601", "milliseconds"),
		boolean("hide-user-data-from-log", "no"),
		text("redis-version", version.Redis, checkVersion).with(fixedAtStart),
		text("availability-zone", "", checkOneLine),
		boolean("syslog-enabled", "no").with(immutable),
		text("syslog-ident", "redis").with(immutable),
		choice("syslog-facility", "local0", "user", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7").with(immutable),
		integer("admin-port", "0", 0, maxPort).with(fixedAtStart),
		text("admin-bind", "127.0.0.1").with(fixedAtStart),
		boolean("admin-tls", "no").with(fixedAtStart),
		choice("oom-score-adj", "no", "no", "yes", "relative", "absolute"),
		&directive{name: "oom-score-adj-values", initial: "0 200 800", marks: manyWords, set: setOOMScores, get: getOOMScores},
	)
}

// checkVersion allows what fits Lua's REDIS_VERSION_NUM, which has a byte for each part.
func checkVersion(text string) error {
	parts := strings.Split(text, ".")
	malformed := func(part string) bool {
		n, ok := resp.ParseInt(part)
		return !ok || n < 0 || n > 255
	}
	if len(parts) != 3 || slices.ContainsFunc(parts, malformed) {
		return errors.New("argument must be three numbers up to 255, such as 7.2.6")
	}
	return nil
}

// checkOneLine is for a value that INFO shows.
func checkOneLine(text string) error {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return errors.New("argument must not contain control characters")
	}
	return nil
}

// Resolve makes a path from a directive absolute. Redis changes into dir; this process never does.
func Resolve(s *pb.Settings, path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(s.GetProcess().GetDir(), path)
}

func setDir(s *pb.Settings, words []string) error {
	if words[0] == "" {
		return systemRefusal(syscall.ENOENT)
	}
	dir, err := filepath.Abs(Resolve(s, fromHome(words[0])))
	if err != nil {
		return systemRefusal(err)
	}
	if dir, err = filepath.EvalSymlinks(dir); err != nil {
		return systemRefusal(err)
	}
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return systemRefusal(syscall.ENOTDIR)
	}
	s.Process.Dir = dir
	return nil
}

// systemRefusal words an error as the C library does: "No such file or directory".
func systemRefusal(err error) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	reason := err.Error()
	return refusal(strings.ToUpper(reason[:1]) + reason[1:])
}

func setOOMScores(s *pb.Settings, words []string) error {
	if len(words) != 3 {
		return errArgumentCount
	}
	s.Process.OomScoreAdjValues = nil
	for _, word := range words {
		score, ok := resp.ParseInt(word)
		if !ok || score < -2000 || score > 2000 {
			return refusal("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")
		}
		s.Process.OomScoreAdjValues = append(s.Process.OomScoreAdjValues, score)
	}
	return nil
}

func getOOMScores(s *pb.Settings) string { return joinEach(s.Process.OomScoreAdjValues, decimal) }

func joinEach[T any](values []T, format func(T) string) string {
	words := make([]string, len(values))
	for i, value := range values {
		words[i] = format(value)
	}
	return strings.Join(words, " ")
}
