package geo

import (
	"bytes"
	"math"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/zsets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
	"github.com/understudy-db/understudy/proto/resp"
)

func readIndex(c *command.Call, key []byte) (zset.SortedSet, error) {
	item, err := c.ReadAs(key, store.SortedSet)
	return zset.SortedSet{Item: item}, err
}

func parsePoint(args [][]byte) (p point, err error) {
	if p.longitude, err = redis.Float(args[0]); err != nil {
		return p, err
	}
	if p.latitude, err = redis.Float(args[1]); err != nil {
		return p, err
	}
	if math.Abs(p.longitude) > maxLongitude || math.Abs(p.latitude) > maxLatitude {
		return p, redis.Errorf("invalid longitude,latitude pair %s,%s", sixPlaces(p.longitude), sixPlaces(p.latitude))
	}
	return p, nil
}

func sixPlaces(f float64) string {
	return strings.ToLower(strings.TrimPrefix(strconv.FormatFloat(f, 'f', 6, 64), "+"))
}

// parseUnit returns the metres in a unit.
func parseUnit(word []byte) (float64, error) {
	switch {
	case redis.Is(word, "m"):
		return 1, nil
	case redis.Is(word, "km"):
		return 1000, nil
	case redis.Is(word, "ft"):
		return 0.3048, nil
	case redis.Is(word, "mi"):
		return 1609.34, nil
	}
	return 0, redis.Error("ERR unsupported unit provided. please use M, KM, FT, MI")
}

// geoadd is a ZADD, and is propagated as one.
func geoadd(c *command.Call) error {
	command, args := [][]byte{[]byte("zadd"), c.Args[1]}, c.Args[2:]
	var onlyNew, onlyPresent bool
	for ; len(args) > 0; args = args[1:] {
		nx, xx := redis.Is(args[0], "nx"), redis.Is(args[0], "xx")
		if !nx && !xx && !redis.Is(args[0], "ch") {
			break
		}
		command, onlyNew, onlyPresent = append(command, args[0]), onlyNew || nx, onlyPresent || xx
	}
	if len(args)%3 != 0 || onlyNew && onlyPresent {
		return redis.ErrSyntax
	}
	for ; len(args) > 0; args = args[3:] {
		p, err := parsePoint(args)
		if err != nil {
			return err
		}
		command = append(command, redis.Digits(int64(p.score())), args[2])
	}
	changed, err := zsets.Add(c, command[2:])
	if changed {
		c.Propagate(command...)
	}
	return err
}

// eachPlace makes a command that describes every member named after the key.
func eachPlace(present func(*command.Call, point), absent func(*resp.Writer)) func(*command.Call) error {
	return func(c *command.Call) error {
		index, err := readIndex(c, c.Args[1])
		if err != nil {
			return err
		}
		c.Array(len(c.Args) - 2)
		for _, member := range c.Args[2:] {
			if score, found := index.Score(member); found {
				present(c, pointOf(score))
			} else {
				absent(c.Writer)
			}
		}
		return nil
	}
}

func replyPosition(c *command.Call, p point) {
	c.Array(2)
	for _, degrees := range [...]float64{p.longitude, p.latitude} {
		var room [32]byte
		digits := strconv.AppendFloat(room[:0], degrees, 'f', 17, 64)
		c.DoubleText(bytes.TrimSuffix(bytes.TrimRight(digits, "0"), []byte(".")))
	}
}

func replyGeohash(c *command.Call, p point) {
	text := p.geohash()
	c.Bulk(text[:])
}

func replyDistance(c *command.Call, distance float64) {
	var room [32]byte
	c.Bulk(strconv.AppendFloat(room[:0], distance, 'f', 4, 64))
}

func geodist(c *command.Call) (err error) {
	unit := 1.0
	if len(c.Args) > 5 {
		return redis.ErrSyntax
	}
	if len(c.Args) == 5 {
		if unit, err = parseUnit(c.Args[4]); err != nil {
			return err
		}
	}
	index, err := readIndex(c, c.Args[1])
	if err != nil {
		return err
	}
	from, hasFrom := index.Score(c.Args[2])
	if to, hasTo := index.Score(c.Args[3]); hasFrom && hasTo {
		replyDistance(c, metersBetween(pointOf(from), pointOf(to))/unit)
	} else {
		c.Null()
	}
	return nil
}
