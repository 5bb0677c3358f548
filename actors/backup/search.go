package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/backup/internal/when"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/resp"
)

// Query says which archived writes to find. What is left empty does not narrow it.
type Query struct {
	Commands []string
	// Key is a pattern, as for KEYS, for a key that the command writes.
	Key          string
	Since, Until string
	Limit        int
}

const (
	shownArguments = 4
	shownBytes     = 40
)

var errEnough = errors.New("enough writes are found")

// search is one run of Tool.Search.
type search struct {
	Tool
	*holding
	query   Query
	sinceUs int64
	until   target

	source, db string
	found      int
}

// Search prints the archived writes that match, each with the target that stops just before it.
func (t Tool) Search(ctx context.Context, query Query) error {
	s := &search{Tool: t, query: query}
	since, err := parseBound("--since", query.Since, time.Unix(0, 0))
	if err != nil {
		return err
	}
	until, err := parseBound("--until", query.Until, time.UnixMicro(latest))
	if err != nil {
		return err
	}
	s.sinceUs, s.until.throughUs = since.First.UnixMicro(), until.Last.UnixMicro()
	s.holding, err = t.openAll(ctx)
	if err != nil {
		return err
	}
	var problems []error
	for _, b := range s.catalog.Backups {
		err := s.logOf(ctx, b)
		switch {
		case errors.Is(err, errEnough):
			s.say("There are more: narrow the search, or raise --limit.")
			return errors.Join(problems...)
		case isUnusable(err):
			problems = append(problems, fmt.Errorf("the log after %s was not searched to its end: %w", b.Name(), err))
		case err != nil:
			return err
		}
	}
	switch {
	case s.found > 0 || len(problems) > 0:
		return errors.Join(problems...)
	case len(s.catalog.Segments) == 0:
		return errors.New("no writes are archived here, only snapshots: that takes appendonly yes")
	}
	return errors.New("no archived write matches; writes are archived as their effects, such as EXPIRE as PEXPIREAT")
}

func parseBound(flag, text string, otherwise time.Time) (when.Span, error) {
	if text == "" {
		return when.Span{First: otherwise, Last: otherwise}, nil
	}
	span, err := when.Parse(text, time.Now())
	if errors.Is(err, when.ErrNotATime) {
		return span, fmt.Errorf("%s %q is not %s", flag, text, timeForms)
	}
	if err != nil {
		return span, fmt.Errorf("%s %q: %w", flag, text, err)
	}
	return span, nil
}

// logOf reads from the backup on, even before the time asked for, since only there is the database known.
func (s *search) logOf(ctx context.Context, b archive.Backup) error {
	segments, gap := ownSegments(s.catalog, b)
	inRange := func(segment archive.Segment) bool {
		return !segment.Sealed || segment.LastSeconds >= s.sinceUs/usPerSecond
	}
	if b.TimeMs*1000 > s.until.throughUs || !slices.ContainsFunc(segments, inRange) {
		return nil
	}
	s.source, s.db = b.Source, "0"
	for _, segment := range segments {
		read, err := readSegment(ctx, s.from, segment, s.until, s.visit)
		if err != nil || read.excluded != nil {
			return err
		}
	}
	if gap != nil {
		return &damage{"the log", gap}
	}
	return nil
}

func (s *search) visit(w *write) error {
	if w.is("SELECT") && len(w.args) == 2 {
		s.db = string(w.args[1])
		return nil
	}
	if !w.changesData() || w.timeUs < s.sinceUs || !s.matches(w) {
		return nil
	}
	if s.found == s.query.Limit && s.found > 0 {
		return errEnough
	}
	s.found++
	s.say("%s  %s  db %s  --to %s  %s", instant(w.timeUs), plain(s.source), plain(s.db), w.at, showCommand(w.args))
	return nil
}

func (s *search) matches(w *write) bool {
	if len(s.query.Commands) > 0 && !slices.ContainsFunc(s.query.Commands, w.is) {
		return false
	}
	return s.query.Key == "" || slices.ContainsFunc(writtenKeys(w.args), func(key []byte) bool { return glob.Match(s.query.Key, string(key)) })
}

// writtenKeys returns the keys that an effect changes. For most that is the first argument.
func writtenKeys(args [][]byte) (keys [][]byte) {
	between := func(first, last int) [][]byte { return args[min(first, len(args)):min(last+1, len(args))] }
	switch strings.ToUpper(string(args[0])) {
	case "FLUSHALL", "FLUSHDB", "SWAPDB", "FUNCTION", "SCRIPT", "REPLCONF", "SELECT", "CLUSTER", "TRIMSLOTS":
		return nil
	case "DEL", "UNLINK":
		return args[1:]
	case "RENAME", "RENAMENX", "SMOVE", "LMOVE", "RPOPLPUSH":
		return between(1, 2)
	case "COPY", "BITOP", "XGROUP":
		return between(2, 2)
	case "MSET", "MSETNX":
		for i := 1; i < len(args); i += 2 {
			keys = append(keys, args[i])
		}
		return keys
	case "MSETEX":
		count, _ := resp.ParseInt(args[min(1, len(args)-1)])
		for i := 2; i < len(args) && int64(len(keys)) < count; i += 2 {
			keys = append(keys, args[i])
		}
		return keys
	case "SORT", "GEORADIUS", "GEORADIUSBYMEMBER":
		for i := 2; i+1 < len(args); i++ {
			if bytes.EqualFold(args[i], []byte("STORE")) || bytes.EqualFold(args[i], []byte("STOREDIST")) {
				keys = append(keys, args[i+1])
			}
		}
		return keys
	}
	return between(1, 1)
}

// showCommand shortens a command to fit a line, and quotes what could steer a terminal.
func showCommand(args [][]byte) string {
	words := []string{plain(strings.ToUpper(string(args[0][:min(len(args[0]), shownBytes)])))}
	for _, arg := range args[1:min(len(args), 1+shownArguments)] {
		word := string(arg[:min(len(arg), shownBytes)])
		quoted := strconv.Quote(word)
		if word == "" || strings.Contains(word, " ") || quoted[1:len(quoted)-1] != word {
			word = quoted
		}
		if len(arg) > shownBytes {
			word += "..."
		}
		words = append(words, word)
	}
	if len(args) > 1+shownArguments {
		words = append(words, "...")
	}
	return strings.Join(words, " ")
}
