// Package compare finds the keys in which two live servers or clusters differ.
//
// It scans A and reads each key on both sides into a summary; then it scans B for keys that A lacks. It sends only
// reads, and takes large values in pieces. The sides are never read at one instant, so a key whose summaries differ
// is at first only a suspect, and is read again for a while. If it matches once, it is the same. If it never does,
// it differs, unless it went on changing: then nothing is claimed about it.
package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/progress"
)

const (
	batchKeys   = 256
	maxSuspects = 50_000
	// Suspects are read again this many times, and each pause is twice the last.
	rereads = 5
	// With this many differences the answer is clear, and further suspects are not waited for.
	differencesBeyondDoubt = 1000
)

// Options are the flags of "understudy compare".
type Options struct {
	A, B dial.Target
	// OneDatabase compares only the database that each target names.
	OneDatabase bool
	// OneNode takes a node of a cluster by itself.
	OneNode bool
	// Pattern chooses keys, if it is not empty.
	Pattern       string
	SkipFunctions bool
	// Settle is how long a key that differs is read again.
	Settle time.Duration
	// ExpiryTolerance is how far apart two expiry times may be.
	ExpiryTolerance time.Duration
	Timeout         time.Duration
	// MaxListed bounds the keys in the report, unless it is zero.
	MaxListed int
	// Progress gets a bar, if it is a terminal.
	Progress io.Writer
}

type suspect struct {
	key  string
	a, b *summary
	// changing says that the last reading was not like the one before.
	changing bool
}

type comparison struct {
	Options
	a, b     *side
	bar      *progress.Bar
	report   *Report
	suspects []suspect
	// judged holds the hashes of the database's reported keys, since SCAN may give a key twice.
	judged map[uint64]bool
	seed   maphash.Seed
}

// Run compares two sides. An error means that it could not finish.
func Run(ctx context.Context, options Options) (*Report, error) {
	a, err := open(ctx, options.A, options)
	if err != nil {
		return nil, err
	}
	defer a.close()
	b, err := open(ctx, options.B, options)
	if err != nil {
		return nil, err
	}
	defer b.close()
	if a.overlaps(b) {
		return nil, errors.New("both addresses lead to the same server or cluster; to compare two nodes of one cluster, add --one-node")
	}
	c := &comparison{Options: options, a: a, b: b, seed: maphash.MakeSeed(), report: newReport(a, b)}
	pairs, total := c.databases()
	c.bar = progress.New(options.Progress, "comparing", "keys", total)
	defer c.bar.Clear()
	for _, pair := range pairs {
		a.database, b.database = pair[0], pair[1]
		err = c.compareDatabase(ctx)
		if err != nil {
			return nil, err
		}
	}
	if !options.SkipFunctions && !options.OneDatabase && options.Pattern == "" {
		err = c.compareFunctions(ctx)
		if err != nil {
			return nil, err
		}
	}
	err = errors.Join(c.noteMovedSlots(ctx, a), c.noteMovedSlots(ctx, b))
	c.report.conclude()
	return c.report, err
}

// databases returns the pairs of databases to compare, and how many keys the scans should meet.
func (c *comparison) databases() (pairs [][2]int, total int64) {
	if c.OneDatabase {
		pairs = [][2]int{{c.A.Database, c.B.Database}}
	} else {
		used := maps.Clone(c.a.sizes)
		maps.Copy(used, c.b.sizes)
		for _, number := range slices.Sorted(maps.Keys(used)) {
			pairs = append(pairs, [2]int{number, number})
		}
	}
	if c.Pattern != "" {
		return pairs, 0
	}
	for _, pair := range pairs {
		total += c.a.sizes[pair[0]] + c.b.sizes[pair[1]]
	}
	return pairs, total
}

func (c *comparison) compareDatabase(ctx context.Context) error {
	c.judged = map[uint64]bool{}
	c.report.Databases++
	c.bar.Label(fmt.Sprintf("db %d", c.a.database))
	pattern := cmp.Or(c.Pattern, "*")
	err := c.a.scan(ctx, pattern, func(keys []string) error {
		c.report.A.Keys += int64(len(keys))
		c.bar.Add(int64(len(keys)))
		return c.examine(ctx, keys)
	})
	if err != nil {
		return err
	}
	err = c.b.scan(ctx, pattern, func(keys []string) error {
		c.report.B.Keys += int64(len(keys))
		c.bar.Add(int64(len(keys)))
		missing, err := c.a.lacking(ctx, keys)
		if err != nil {
			return err
		}
		return c.examine(ctx, missing)
	})
	if err != nil {
		return err
	}
	return c.settle(ctx)
}

func (c *comparison) readBoth(ctx context.Context, keys []string) (a, b []*summary, err error) {
	var group sync.WaitGroup
	var errB error
	group.Go(func() { b, errB = c.b.summarize(ctx, keys) })
	a, err = c.a.summarize(ctx, keys)
	group.Wait()
	return a, b, cmp.Or(err, errB)
}

func (c *comparison) examine(ctx context.Context, keys []string) error {
	a, b, err := c.readBoth(ctx, keys)
	if err != nil {
		return err
	}
	for i, key := range keys {
		switch {
		case a[i].opaque && a[i].kind == b[i].kind:
			c.judge(key, Unchecked, "holds the module type "+quote(a[i].kind))
		case a[i].difference(b[i], c.ExpiryTolerance) != "":
			c.suspects = append(c.suspects, suspect{key: key, a: a[i], b: b[i]})
		}
	}
	if len(c.suspects) < maxSuspects {
		return nil
	}
	return c.settle(ctx)
}

// settle reads the suspects again until they match or the time is up, and reports those that are left.
func (c *comparison) settle(ctx context.Context) error {
	pause, rounds := c.Settle/(1<<rereads-1), rereads
	if c.report.Different >= differencesBeyondDoubt {
		pause, rounds = 0, 2
	}
	for ; rounds > 0 && len(c.suspects) > 0; rounds-- {
		if !dial.Pause(ctx, pause) {
			return ctx.Err()
		}
		pause *= 2
		err := c.reread(ctx)
		if err != nil {
			return err
		}
	}
	for _, s := range c.suspects {
		if s.changing {
			c.judge(s.key, Changing, "kept changing, and was never seen the same on both")
		} else {
			c.judge(s.key, Different, s.a.difference(s.b, c.ExpiryTolerance))
		}
	}
	c.suspects = nil
	return nil
}

func (c *comparison) reread(ctx context.Context) error {
	var left []suspect
	for batch := range slices.Chunk(c.suspects, batchKeys) {
		keys := make([]string, len(batch))
		for i, s := range batch {
			keys[i] = s.key
		}
		a, b, err := c.readBoth(ctx, keys)
		if err != nil {
			return err
		}
		for i, s := range batch {
			if a[i].difference(b[i], c.ExpiryTolerance) == "" {
				continue
			}
			// Only the last pause counts, which is half of the time: a key that has come to rest can be judged.
			changed := a[i].difference(s.a, c.a.jitter()) != "" || b[i].difference(s.b, c.b.jitter()) != ""
			left = append(left, suspect{key: s.key, a: a[i], b: b[i], changing: changed})
		}
	}
	c.suspects = left
	return nil
}

func (c *comparison) judge(key string, verdict Verdict, reason string) {
	hash := maphash.String(c.seed, key)
	if c.judged[hash] {
		return
	}
	c.judged[hash] = true
	c.report.add(keyFinding(c.a.database, key, verdict, reason), c.MaxListed)
}

// noteMovedSlots admits that the scans, which go node by node, may have missed keys that went between nodes.
func (c *comparison) noteMovedSlots(ctx context.Context, s *side) error {
	if s.owners == nil {
		return nil
	}
	now, err := s.readOwners(ctx)
	if err != nil {
		return err
	}
	if s.redirected || !slices.Equal(now, s.owners) {
		c.report.Gaps = append(c.report.Gaps, fmt.Sprintf("Slots of %s moved meanwhile, so keys may have been missed. Compare again.", s.seed.Address()))
	}
	return nil
}
