package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/understudy-db/understudy/actors/backup/internal/coverage"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ClusterTool reads the backups of all the nodes of a cluster.
type ClusterTool struct {
	// Places are searched at and below their directories and prefixes.
	Places []Tool
	// SkipSources are passed over.
	SkipSources []string
	// AllowGaps goes on though some keys may be missing.
	AllowGaps bool
	// DryRun stops once the plan is printed.
	DryRun bool
	Out    io.Writer
}

// Part is an RDB file, and the slots to take from it: the first and the last of each range. A later
// part's keys and libraries replace an earlier one's.
type Part struct {
	File      string
	Slots     []uint32
	Keys      int64
	Libraries [][]byte
}

// Stage rebuilds each shard's data as of a time, in a directory of the caller's.
func (c ClusterTool) Stage(ctx context.Context, when, dir string, spawn Spawner) ([]Part, error) {
	to, err := parseTarget(when, time.Now())
	if err != nil {
		return nil, err
	}
	if to.backupMs != 0 {
		return nil, fmt.Errorf("a backup's name stands for one node only; give a time at or after every shard's backup, such as %s", moment(to.backupMs/1000+1))
	}
	shards, err := c.findShards(ctx, to)
	if err != nil {
		return nil, err
	}
	plan := coverage.Resolve(evidenceOf(shards), c.AllowGaps)
	c.printPlan(shards, plan)
	err = c.checkPlan(shards, plan)
	if err != nil || c.DryRun {
		return nil, err
	}
	// What a slot's taker has goes first, so that the giver's copy of a key wins.
	var shared, held []Part
	for i, s := range shards {
		share := plan.Shares[i]
		if !share.Used() {
			continue
		}
		parts, err := s.stageShare(ctx, filepath.Join(dir, strconv.Itoa(i)), share, spawn)
		if err != nil {
			return nil, fmt.Errorf("the backups of %s: %w", s.source(), err)
		}
		shared, held = append(shared, parts[0]), append(held, parts[1])
	}
	return slices.DeleteFunc(append(shared, held...), func(p Part) bool { return len(p.Slots) == 0 }), nil
}

func evidenceOf(shards []*shard) (all []coverage.Shard) {
	for _, s := range shards {
		all = append(all, s.evidence)
	}
	return all
}

func (c ClusterTool) say(format string, args ...any) { Tool{Out: c.Out}.say(format, args...) }

// findShards returns, oldest first, the furthest data of each lineage.
func (c ClusterTool) findShards(ctx context.Context, to target) ([]*shard, error) {
	places, err := c.openPlaces(ctx, to)
	if err != nil {
		return nil, err
	}
	var pinned *shard
	if to.before != nil {
		pinned, err = pinBefore(ctx, places)
		if err != nil {
			return nil, err
		}
		to = places[0].to
	}
	lineages := copiesByLineage(ctx, places)
	if len(lineages) == 0 {
		return nil, fmt.Errorf("there is no backup from before %s that can be used; 'backup list' shows a node's", instant(min(to.throughUs, time.Now().UnixMicro())))
	}
	var shards []*shard
	for name, all := range lineages {
		s := pinned
		if pinned == nil || pinned.lineage() != name {
			s = furthestCopy(all)
		}
		s.describe(ctx, all)
		shards = append(shards, s)
	}
	slices.SortFunc(shards, func(a, b *shard) int {
		return cmp.Or(cmp.Compare(a.evidence.EndUs, b.evidence.EndUs), cmp.Compare(a.source(), b.source()))
	})
	return shards, ctx.Err()
}

func (c ClusterTool) openPlaces(ctx context.Context, to target) (places []*restore, err error) {
	for _, tool := range c.Places {
		tool.Out = c.Out
		held, err := tool.openBelow(ctx)
		if err != nil {
			return nil, err
		}
		for _, h := range held {
			h.catalog.Backups = slices.DeleteFunc(h.catalog.Backups, func(b archive.Backup) bool { return slices.Contains(c.SkipSources, b.Source) })
			for _, problem := range h.catalog.Unreadable {
				c.say("Not usable in %s: %v", h.from, problem)
			}
			places = append(places, &restore{Tool: tool, holding: h, to: to})
		}
	}
	return places, nil
}

func (c ClusterTool) printPlan(shards []*shard, plan coverage.Plan) {
	table := tabwriter.NewWriter(c.Out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "SLOTS\tSOURCE\tBACKUP\tLAST WRITE\tFROM")
	var notes []string
	for i, s := range shards {
		share := plan.Shares[i]
		if share.Used() {
			_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", showSlots(share.Held.Union(share.Shared)), s.source(), s.backup.Name(), instant(s.evidence.EndUs), s.from)
		}
		if share.PassedOver != "" {
			notes = append(notes, fmt.Sprintf("The backup %s of %s is passed over, since %s.", s.backup.Name(), s.source(), share.PassedOver))
		}
	}
	_ = table.Flush() // like all that is said
	for _, note := range notes {
		c.say("%s", note)
	}
}

func (c ClusterTool) checkPlan(shards []*shard, plan coverage.Plan) error {
	var problems, gaps []error
	for i, s := range shards {
		// The rest of a log that is damaged may be what is missing.
		if s.problem != nil && (plan.Shares[i].Used() || len(plan.Missing) > 0) {
			problems = append(problems, fmt.Errorf("the backups of %s: %w", s.source(), s.problem))
		}
	}
	for _, clash := range plan.Clashes {
		problems = append(problems, fmt.Errorf("%s and %s both had the slots %s at one time, so they are of different clusters; "+
			"name only one cluster's places, or leave nodes out with --skip-source", shards[clash.First].source(), shards[clash.Second].source(), showSlots(clash.Slots)))
	}
	switch {
	case len(plan.Missing) > 0:
		gaps = append(gaps, fmt.Errorf("no backup holds the slots %s at that time. Add the place with their shard's backups, "+
			"or choose a time at which no slot was moving", showSlots(plan.Missing)))
	case len(plan.Unrecorded) > 0:
		gaps = append(gaps, fmt.Errorf("the slots %s can come only from backups that do not record their slots, being of an earlier release or of no cluster. "+
			"Check in the list above that no shard is missing", showSlots(plan.Unrecorded)))
	}
	if len(plan.Doubtful) > 0 {
		gaps = append(gaps, fmt.Errorf("keys of the slots %s were on their way to a shard whose backups are missing, or end too early. "+
			"Add its place, or choose a time before that move", showSlots(plan.Doubtful)))
	}
	for _, gap := range gaps {
		if c.AllowGaps {
			c.say("Going on, though %v.", gap)
		} else {
			problems = append(problems, fmt.Errorf("%w. --allow-gaps restores what there is", gap))
		}
	}
	return errors.Join(problems...)
}

// stageShare returns the shard's shared part and its held part, which are of one file.
func (s *shard) stageShare(ctx context.Context, dir string, share coverage.Share, spawn Spawner) (parts [2]Part, err error) {
	r := *s.restore
	r.staging = directory{r.files(), dir}
	err = r.staging.make()
	if err != nil {
		return parts, err
	}
	if len(share.Late) > 0 {
		r.late = func(log io.Writer) (int64, error) { return s.copyArrivals(ctx, log, share.Late) }
	}
	if r.to.throughUs == latest && r.to.before == nil {
		// The log of a running server has grown since the plan was made.
		r.to.throughUs = max(s.evidence.EndUs, s.backup.TimeMs*1000+999)
	}
	result, _, err := r.build(ctx, s.backup, spawn)
	if err != nil {
		return parts, err
	}
	r.unstageAllBut(result)
	parts = [2]Part{{File: r.staging.file(result), Slots: share.Shared}, {File: r.staging.file(result), Slots: share.Held}}
	return parts, countParts(ctx, r.staging, result, &parts)
}

// countParts reads the whole result, so that whatever is wrong with it shows before the target is touched.
func countParts(ctx context.Context, from store, file string, parts *[2]Part) error {
	content, err := from.open(ctx, file)
	if err != nil {
		return err
	}
	defer content.Close()
	reader, batch := rdb.NewReader(content), &pb.Records{}
	for done := false; !done && err == nil; {
		done, err = reader.Read(batch, 256<<10)
		parts[1].Libraries = append(parts[1].Libraries, reader.Functions...)
		for _, record := range batch.Records {
			if record.Db != 0 {
				return fmt.Errorf("they have keys in database %d, and a cluster has only database 0; leave that server out with --skip-source", record.Db)
			}
			slot := uint32(slots.Of(record.Key))
			for i := range parts {
				if !record.More && slots.Ranges(parts[i].Slots).Has(slot) {
					parts[i].Keys++
				}
			}
		}
	}
	return err
}

// slotsOf returns what a description says.
func slotsOf(b archive.Backup) slots.Ranges {
	owned, _ := slots.Parse(b.Slots) // what cannot be read holds none
	return owned
}

func showSlots(set slots.Ranges) string {
	const shownRanges = 8
	switch count := len(set) / 2; {
	case count == 0:
		return "-"
	case count > shownRanges:
		return fmt.Sprintf("%s and %d more ranges", set[:2*shownRanges].Join(","), count-shownRanges)
	}
	return set.Join(",")
}
