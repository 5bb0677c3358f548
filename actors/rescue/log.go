package rescue

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var (
	errLogTooShort = errors.New("neither the backlog nor the AOF reaches back to where the two datasets part")
	errLogBehind   = errors.New("the AOF does not hold the latest writes")
)

// ownLog is the server's AOF as it stood at one moment. Its files stay open, so that a rewrite
// cannot take them away between finding the cut and copying from it.
type ownLog struct {
	parts []logPart
	// shared is how many commands the master has too.
	shared int64
}

type logPart struct {
	file disk.File
	name string
	size int64
}

// openLog finds the fork in the AOF, which must run from there to the last write of own.
func openLog(dir logdir.Dir, own position.Position, fork int64) (*ownLog, error) {
	manifest, err := dir.ReadManifest()
	if err != nil {
		return nil, err
	}
	log := &ownLog{}
	cut := &cutter{own: own, fork: fork}
	err = log.open(dir, manifest.Parts())
	if err == nil {
		err = log.walk(cut.batch, cut.command)
	}
	if err == nil {
		log.shared, err = cut.finish()
	}
	if err != nil {
		log.close()
		return nil, err
	}
	return log, nil
}

func (l *ownLog) open(dir logdir.Dir, parts []aof.Part) error {
	for _, part := range parts {
		file, err := dir.Files.Open(dir.File(part.Name))
		if err != nil {
			return err
		}
		size, err := file.Size()
		l.parts = append(l.parts, logPart{file, part.Name, size})
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *ownLog) close() {
	for _, part := range l.parts {
		_ = part.file.Close() // it was only read
	}
}

// walk gives batch the position that each batch leads to, ahead of that batch's commands.
func (l *ownLog) walk(batch func(*pb.DataPosition), command func([][]byte) error) error {
	at := &pb.DataPosition{}
	for i, part := range l.parts {
		if aof.HasPreamble(part.file) {
			at = part.basePosition()
			batch(at)
			continue
		}
		reader, err := aof.NewReader(part.file, 0, part.size, at)
		if err != nil {
			return err
		}
		reader.AtBatch = batch
		for err == nil {
			var args [][]byte
			args, err = reader.Next()
			if err == nil {
				err = command(args)
			}
		}
		beingWritten := i == len(l.parts)-1 && errors.Is(err, aof.ErrTorn)
		if !errors.Is(err, io.EOF) && !beingWritten {
			return fmt.Errorf("%s: %w", part.name, err)
		}
	}
	return nil
}

// basePosition is empty for the single file of an old Redis, where commands may follow the RDB.
func (p logPart) basePosition() *pb.DataPosition {
	reader := rdb.NewReader(io.NewSectionReader(p.file, 0, p.size))
	_, err := reader.Read(&pb.Records{}, 1)
	if err != nil || !strings.HasSuffix(p.name, ".rdb") {
		return &pb.DataPosition{}
	}
	return rdb.PositionIn(reader.Aux)
}

func (l *ownLog) copyTo(out *transcript) error {
	var count int64
	return l.walk(func(*pb.DataPosition) {}, func(args [][]byte) error {
		count++
		return out.add(args, count > l.shared)
	})
}

// cutter works out how many of an AOF's commands lie before the fork.
//
// A batch says only where it ends in the stream, which also has heartbeats and messages that the
// AOF lacks. So in the batch that straddles the fork, a command ends no later than the batch's end
// less the writes behind it, and it is taken as shared only if even that is not past the fork.
type cutter struct {
	own  position.Position
	fork int64

	commands int64
	// anchored says that a point of own's history at or before the fork has been seen: at
	// anchorOffset, after shared commands. inAnchor says that its batch is still being read.
	anchored, inAnchor   bool
	anchorOffset, shared int64
	// straddleEnd is where the first batch past the fork ends, or zero. Until that batch is over,
	// sizes has the least that each command since the anchor takes in the stream.
	straddleEnd  int64
	straddleOver bool
	sizes        []int64
	db           string
	// reached is the last point of own's history, or -1 if the AOF has since left that history.
	reached int64
}

func (c *cutter) batch(at *pb.DataPosition) {
	c.inAnchor = false
	c.straddleOver = c.straddleEnd != 0
	if at.ReplicationId == "" {
		return
	}
	reach, known := c.own.Reach(at.ReplicationId)
	if !known || at.Offset > reach {
		c.reached = -1
		return
	}
	c.reached = at.Offset
	// Commands that did not move the stream were never on it.
	stoodStill := c.anchored && at.Offset == c.fork && c.anchorOffset == c.fork
	switch {
	case stoodStill:
	case at.Offset <= c.fork:
		c.anchored, c.inAnchor = true, true
		c.anchorOffset, c.shared = at.Offset, c.commands
		c.straddleEnd, c.straddleOver, c.sizes = 0, false, c.sizes[:0]
	case c.straddleEnd == 0:
		c.straddleEnd = at.Offset
		if at.WrittenOffset > c.anchorOffset {
			c.straddleEnd = min(at.Offset, at.WrittenOffset)
		}
	}
}

func (c *cutter) command(args [][]byte) error {
	c.commands++
	reselects := false
	if len(args) == 2 && is(args, "SELECT") {
		// The AOF and the stream each repeat a SELECT when they see fit.
		reselects = c.db == "" || c.db == string(args[1])
		c.db = string(args[1])
	}
	switch {
	case c.inAnchor:
		c.shared = c.commands
	case !c.anchored || c.straddleOver || c.anchorOffset == c.fork:
	case reselects:
		c.sizes = append(c.sizes, 0)
	default:
		c.sizes = append(c.sizes, int64(len(resp.AppendCommand(nil, args...))))
	}
	return nil
}

func (c *cutter) finish() (shared int64, err error) {
	switch {
	case !c.anchored:
		return 0, errLogTooShort
	case c.reached < c.own.Written:
		return 0, errLogBehind
	}
	end := c.straddleEnd
	for _, size := range c.sizes {
		end -= size
	}
	if end < c.anchorOffset {
		// The batch has bytes that the stream did not, so its sizes prove nothing.
		return c.shared, nil
	}
	shared = c.shared
	for _, size := range c.sizes {
		end += size
		if end > c.fork {
			break
		}
		shared++
	}
	return shared, nil
}
