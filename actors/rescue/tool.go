package rescue

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxShownBytes = 200

// List prints the rescues in a server's data directory.
func List(out io.Writer, dir string) error {
	s, found, err := openStore(dir)
	if err != nil {
		return err
	}
	if len(found) == 0 {
		_, err = fmt.Fprintf(out, "There are no rescues in %s.\n", printable(s.dir))
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	say(table, "NAME\tTIME\tHOLDS\tBYTES\tMASTER")
	for _, d := range found {
		say(table, "%s\t%s\t%s\t%d\t%s", d.name, d.Time.Format(time.RFC3339), d.content(), d.Bytes, printable(cmp.Or(d.Master, "-")))
	}
	say(table, "\nTo see one, and how to put it back: %s", toolCommand(filepath.Dir(s.dir), "show", found[len(found)-1].name))
	return table.Flush()
}

// Show prints one rescue, which may be "latest": why it was made, its first limit commands or keys
// (with zero, all of them in full), and the command that replays or loads it.
func Show(out io.Writer, dir, name string, limit int) error {
	s, found, err := openStore(dir)
	if err != nil {
		return err
	}
	index := slices.IndexFunc(found, func(d description) bool { return name == d.name || d.File != "" && filepath.Base(name) == d.File })
	if name == "latest" {
		index = len(found) - 1
	}
	if index < 0 {
		return fmt.Errorf("there is no rescue %q in %s (see '%s')", name, s.dir, toolCommand(filepath.Dir(s.dir), "list"))
	}
	d, buffer := found[index], bufio.NewWriter(out)
	showOrigin(buffer, d)
	if d.File != "" {
		err = showContent(buffer, s, d, limit)
	}
	showAdvice(buffer, s, d)
	return cmp.Or(buffer.Flush(), err)
}

// openStore also takes the rescue directory itself.
func openStore(dir string) (store, []description, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return store{}, nil, err
	}
	names, err := disk.OS.List(dir)
	if err != nil {
		return store{}, nil, fmt.Errorf("cannot read the data directory: %w", err)
	}
	s := store{files: disk.OS, dir: filepath.Join(dir, directoryName)}
	if slices.ContainsFunc(names, fileName.MatchString) {
		s.dir = dir
	}
	found, err := s.list()
	return s, found, err
}

// say leaves errors to the flush that follows.
func say(out io.Writer, format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n", args...) }

func showOrigin(out io.Writer, d description) {
	say(out, "Rescue %s, made at %s, holds %s.", d.name, d.Time.Format(time.RFC3339), d.content())
	if d.Version == 0 {
		say(out, "Its description is missing or damaged.")
		return
	}
	if d.Slots != "" {
		say(out, "The master %s took the slots %s from the server on port %d, without their keys.", printable(d.Master), printable(d.Slots), d.Port)
	} else {
		say(out, "The server on port %d (%s) became a copy of %s (%s).", d.Port, epochOf(d.OwnPosition), printable(d.Master), epochOf(d.MasterPosition))
	}
	if d.Slots == "" && d.Fork != position.NoFork {
		say(out, "Their streams were the same up to offset %d, and the server's ran on to %d.", d.Fork, d.Offset)
	}
	if d.WhyWhole != "" {
		say(out, "The writes could not be kept alone: %s.", printable(d.WhyWhole))
	}
	if d.Error != "" {
		say(out, "The writes were lost: %s.", printable(d.Error))
	}
}

func epochOf(text string) string {
	report, err := position.Parse(text)
	if err != nil || report.Epoch == 0 {
		return "no epoch"
	}
	return fmt.Sprintf("epoch %d", report.Epoch)
}

func showContent(out io.Writer, s store, d description, limit int) error {
	file, err := s.files.Open(s.path(d.File))
	if err != nil {
		return err
	}
	defer file.Close()
	say(out, "")
	lines := 0
	line := func(words ...[]byte) {
		lines++
		if limit == 0 || lines <= limit {
			say(out, "  %s", quoted(words, limit == 0))
		}
	}
	if d.whole() {
		err = eachKey(io.NewSectionReader(file, 0, d.Bytes), line)
	} else {
		err = eachCommand(file, d.Bytes, line)
	}
	if limit > 0 && lines > limit {
		say(out, "  ... and %d more (--limit 0 shows all)", lines-limit)
	}
	if err != nil {
		return fmt.Errorf("%s is damaged: %w", s.path(d.File), err)
	}
	return nil
}

func eachCommand(file io.ReaderAt, size int64, line func(...[]byte)) error {
	reader, err := aof.NewReader(file, 0, size, &pb.DataPosition{})
	for err == nil {
		var args [][]byte
		args, err = reader.Next()
		if err == nil {
			line(args...)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func eachKey(file io.Reader, line func(...[]byte)) error {
	reader, batch := rdb.NewReader(file), &pb.Records{}
	for {
		done, err := reader.Read(batch, 1<<20)
		for _, record := range batch.Records {
			if !record.More {
				kind := strings.ToLower(strings.TrimPrefix(record.Type.String(), "VALUE_TYPE_"))
				line(fmt.Appendf(nil, "db%d", record.Db), []byte(kind), record.Key)
			}
		}
		if done || err != nil {
			return err
		}
	}
}

func showAdvice(out io.Writer, s store, d description) {
	switch {
	case d.whole():
		say(out, "\nTo look at the data, or to copy keys from it, load it into a server of its own:")
		say(out, "  understudy server --port 6399 --dir %s --dbfilename %s --save ''", shellWord(s.dir), d.File)
	case d.File != "":
		host, port, err := net.SplitHostPort(d.Master)
		if err != nil {
			host, port = "HOST", "PORT"
		}
		purpose := "Other servers of the group may have rescued the same writes: replay only one of their files.\n" +
			"To replay the writes, once, over whatever has been written since"
		if d.Slots != "" {
			purpose = "A key that has been written since stays as it is, and its RESTORE fails with BUSYKEY.\nTo restore the others"
		}
		say(out, "\n%s (name the master of today):", purpose)
		say(out, "  redis-cli -h %s -p %s --pipe < %s", shellWord(host), shellWord(port), shellWord(s.path(d.File)))
	}
	say(out, "When it is no longer needed:\n  rm %s.*", shellWord(s.path(d.name)))
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func quoted(words [][]byte, inFull bool) string {
	texts := make([]string, len(words))
	for i, word := range words {
		switch {
		case len(word) > maxShownBytes && !inFull:
			texts[i] = fmt.Sprintf("%q... (%d bytes)", word[:maxShownBytes], len(word))
		case plainWord.Match(word):
			texts[i] = string(word)
		default:
			texts[i] = strconv.Quote(string(word))
		}
	}
	return strings.Join(texts, " ")
}

// printable keeps control characters from a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(printable(word), "'", `'\''`) + "'"
}
