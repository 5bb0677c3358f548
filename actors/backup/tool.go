package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Files is a file system.
type Files = disk.FS

// Tool reads the backups that some settings point to. It changes none, so their server may run.
type Tool struct {
	Settings *pb.Settings
	// FromBucket passes over backup-dir.
	FromBucket bool
	// Source, if set, passes over the backups of other servers.
	Source string
	// Files is nil for the real file system.
	Files Files
	Out   io.Writer
}

func (t Tool) say(format string, args ...any) { _, _ = fmt.Fprintf(t.Out, format+"\n", args...) }

func (t Tool) files() Files { return cmp.Or(t.Files, disk.OS) }

// open returns the store and what it holds, which is at least one backup or description.
func (t Tool) open(ctx context.Context) (from store, catalog *archive.Catalog, err error) {
	switch settings := t.Settings.Backup; {
	case settings.Dir != "" && !t.FromBucket:
		from = directory{t.files(), conf.Resolve(t.Settings, settings.Dir)}
	case !t.FromBucket && !conf.WantsBucket(settings):
		return nil, nil, errors.New("say where the backups are: --backup-dir, the --s3 flags, or --config with a file that sets them")
	default:
		if from, err = newBucket(settings); err != nil {
			return nil, nil, err
		}
	}
	if catalog, err = readCatalog(ctx, from, nil); err != nil {
		return nil, nil, err
	}
	catalog.Backups = slices.DeleteFunc(catalog.Backups, func(b archive.Backup) bool { return t.Source != "" && b.Source != t.Source })
	if len(catalog.Backups)+len(catalog.Unreadable) == 0 {
		return nil, nil, fmt.Errorf("there is no backup in %s", from)
	}
	return from, catalog, nil
}

func moment(seconds int64) string { return time.Unix(seconds, 0).UTC().Format(time.RFC3339) }

// plain keeps a text from a file from steering the terminal.
func plain(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}

// ownSegments returns a backup's log as far as the next backup.
func ownSegments(c *archive.Catalog, b archive.Backup) (segments []archive.Segment, gap error) {
	segments, gap = c.LogAfter(b)
	for _, later := range c.Backups {
		if later.TimeMs > b.TimeMs && later.FirstSegment >= b.FirstSegment && c.Leads(b, later) {
			return segments[:later.FirstSegment-b.FirstSegment], nil
		}
	}
	return segments, gap
}

// List prints the backups, oldest first, and how far the log goes from each.
func (t Tool) List(ctx context.Context) error {
	_, catalog, err := t.open(ctx)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(t.Out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "NAME\tTIME\tKEYS\tBYTES\tSOURCE\tLOG")
	for _, b := range catalog.Backups {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%s\t%s\n", b.Name(), moment(b.TimeMs/1000), b.Keys, b.Size, plain(b.Source), reach(catalog, b))
	}
	err = table.Flush()
	for _, problem := range catalog.Unreadable {
		t.say("Not usable: %v", problem)
	}
	return err
}

func reach(c *archive.Catalog, b archive.Backup) string {
	segments, gap := c.LogAfter(b)
	switch last := len(segments) - 1; {
	case slices.ContainsFunc(c.Backups, func(later archive.Backup) bool { return later.TimeMs > b.TimeMs && c.Leads(b, later) }):
		return "to the next backup"
	case gap != nil:
		return gap.Error()
	case last < 0:
		return "-"
	case !segments[last].Sealed:
		return "still open"
	default:
		return "to " + moment(segments[last].LastSeconds)
	}
}

// Verify reads one backup, or with no name all of them, and their logs.
func (t Tool) Verify(ctx context.Context, name string) error {
	from, catalog, err := t.open(ctx)
	if err != nil {
		return err
	}
	if name == "latest" && len(catalog.Backups) > 0 {
		name = catalog.Backups[len(catalog.Backups)-1].Name()
	}
	checked, failed := 0, 0
	for _, problem := range catalog.Unreadable {
		if name == "" || name == archive.Name(problem.TimeMs) {
			checked, failed = checked+1, failed+1
			t.say("%s FAILED: %v", archive.Name(problem.TimeMs), problem)
		}
	}
	for _, b := range catalog.Backups {
		if name != "" && name != b.Name() {
			continue
		}
		segments, gap := ownSegments(catalog, b)
		err := checkSnapshot(ctx, from, b, io.Discard)
		for i := 0; i < len(segments) && err == nil; i++ {
			_, _, err = readSegment(ctx, from, segments[i], 0, func([][]byte) error { return nil })
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if checked++; cmp.Or(err, gap) != nil {
			failed++
			t.say("%s FAILED: %v", b.Name(), cmp.Or(err, gap))
		} else {
			t.say("%s ok: %d keys, %d log segments", b.Name(), b.Keys, len(segments))
		}
	}
	switch {
	case checked == 0:
		return fmt.Errorf("there is no backup named %s in %s", plain(name), from)
	case failed > 0:
		return fmt.Errorf("%d of %d backups in %s failed", failed, checked, from)
	}
	return nil
}

// readSegment visits a segment's commands up to the end of a second, or with zero all of them. It
// returns the reader as it stopped, and whether later commands follow.
func readSegment(ctx context.Context, from store, s archive.Segment, until int64, visit func([][]byte) error) (reader *aof.Reader, later bool, err error) {
	content, err := fetchSegment(ctx, from, s)
	if err != nil {
		return nil, false, err
	}
	if reader, err = aof.NewReader(content, 0, content.Size(), &pb.DataPosition{}); err != nil {
		return nil, false, err
	}
	for reader.Until = until; ; {
		command, err := reader.Next()
		switch {
		case err == nil:
			if err := visit(command); err != nil {
				return nil, false, err
			}
		case errors.Is(err, aof.ErrLater):
			return reader, true, nil
		case errors.Is(err, io.EOF), errors.Is(err, aof.ErrTorn) && !s.Sealed:
			return reader, false, nil
		default:
			return nil, false, &damage{s.File(), err}
		}
	}
}
