package hyperloglog

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

func inspect(c *command.Call) error {
	item, err := sketchOf(c.WriteAs(c.Args[2], store.String))
	if err != nil {
		return err
	}
	if !item.Exists() {
		return redis.Error("ERR The specified key does not exist")
	}
	wasDense := isDense(item.Bytes())
	switch verb := c.Args[1]; {
	case redis.Is(verb, "encoding") && wasDense:
		c.Status("dense")
	case redis.Is(verb, "encoding"):
		c.Status("sparse")
	case redis.Is(verb, "decode") && wasDense:
		return redis.Error("ERR HLL encoding is not sparse")
	case redis.Is(verb, "decode"):
		return describeRuns(c, item.Bytes()[headerBytes:])
	case redis.Is(verb, "getreg"), redis.Is(verb, "todense"):
		err := makeDense(item)
		if err != nil {
			return err
		}
		if !wasDense {
			c.Dirty(1)
		}
		if redis.Is(verb, "todense") {
			c.Flag(!wasDense)
			return nil
		}
		c.Array(registerCount)
		for index := range registerCount {
			c.Int(int64(denseGet(item.Bytes(), index)))
		}
	default:
		return redis.Errorf("Unknown PFDEBUG subcommand '%s'", verb)
	}
	return nil
}

func describeRuns(c *command.Call, data []byte) error {
	var words []string
	for len(data) > 0 {
		next, size := decodeRun(data)
		switch {
		case size == 0:
			return errCorrupt
		case next.value > 0:
			words = append(words, fmt.Sprintf("v:%d,%d", next.value, next.length))
		default:
			words = append(words, fmt.Sprintf("%c:%d", " zZ"[size], next.length))
		}
		data = data[size:]
	}
	c.BulkString(strings.Join(words, " "))
	return nil
}

func selfTest(c *command.Call) error {
	var r registers
	dense := make([]byte, denseBytes)
	for index := range r {
		r[index] = byte(rand.IntN(registerMask + 1))
		denseSet(dense, index, r[index])
	}
	for index, want := range r {
		got := denseGet(dense, index)
		if got != want {
			return redis.Error(fmt.Sprintf("TESTFAILED Register %d holds %d instead of %d", index, got, want))
		}
	}
	// Six standard errors, and a few elements for collisions among small counts.
	const tolerance, slack = 6 * 1.04 / 128, 2
	r = registers{}
	var element [8]byte
	for seed, seen, checkAt := rand.Uint64(), int64(1), int64(1); seen <= 1_000_000; seen++ {
		binary.LittleEndian.PutUint64(element[:], seed+uint64(seen))
		index, rank := place(element[:])
		r[index] = max(r[index], rank)
		if seen < checkAt {
			continue
		}
		got := r.estimate()
		if math.Abs(float64(got-seen)) > float64(seen)*tolerance+slack {
			return redis.Error(fmt.Sprintf("TESTFAILED The estimate for %d elements is %d", seen, got))
		}
		checkAt *= 10
	}
	c.OK()
	return nil
}
