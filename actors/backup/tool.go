package backup

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/archive"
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
	held, err := t.openOne(ctx)
	if err != nil {
		return err
	}
	catalog := held.catalog
	table := tabwriter.NewWriter(t.Out, 0, 0, 2, ' ', 0)
	heading := "NAME\tTIME\tKEYS\tBYTES\tSOURCE\tLOG"
	ofShards := slices.ContainsFunc(catalog.Backups, func(b archive.Backup) bool { return b.Shard != "" })
	if ofShards {
		heading += "\tSLOTS"
	}
	_, _ = fmt.Fprintln(table, heading)
	for _, b := range catalog.Backups {
		row := fmt.Sprintf("%s\t%s\t%d\t%d\t%s\t%s", b.Name(), moment(b.TimeMs/1000), b.Keys, b.Size, plain(b.Source), reach(catalog, b))
		if ofShards {
			row += "\t" + showSlots(slotsOf(b))
		}
		_, _ = fmt.Fprintln(table, row)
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
	held, err := t.openOne(ctx)
	if err != nil {
		return err
	}
	from, catalog := held.from, held.catalog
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
			_, err = readSegment(ctx, from, segments[i], target{throughUs: latest}, skipWrite)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		checked++
		if cmp.Or(err, gap) != nil {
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
