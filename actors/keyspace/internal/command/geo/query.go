package geo

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
	"github.com/understudy-db/understudy/proto/resp"
)

// query is the arguments of GEOSEARCH or of one of its older forms.
type query struct {
	index zset.SortedSet
	area  area
	// unit is in metres.
	unit float64

	withDistance, withHash, withCoordinates bool
	// order is 1 for the nearest first, -1 for the farthest first, or 0.
	order int
	// count is zero for no limit. With firstFound, the search stops on reaching it.
	count      int
	firstFound bool

	stores, storesDistance bool
	destination            []byte

	// GEOSEARCH takes its centre and shape as options.
	searching                              bool
	fromMember, fromPoint, byRadius, byBox bool
}

func georadius(c *command.Call) error {
	q := &query{}
	return q.run(c, c.Args[1], c.Args[6:], func() (err error) {
		if q.area.centre, err = parsePoint(c.Args[2:]); err != nil {
			return err
		}
		return q.parseRadius(c.Args[4:])
	})
}

func georadiusByMember(c *command.Call) error {
	q := &query{}
	return q.run(c, c.Args[1], c.Args[5:], func() error {
		if err := q.centreOn(c.Args[2]); err != nil || !q.index.Exists() {
			return err
		}
		return q.parseRadius(c.Args[3:])
	})
}

func geosearch(c *command.Call) error {
	return (&query{searching: true}).run(c, c.Args[1], c.Args[2:], nil)
}

func geosearchstore(c *command.Call) error {
	return (&query{searching: true, stores: true, destination: c.Args[1]}).run(c, c.Args[2], c.Args[3:], nil)
}

// run looks the index up, reads the arguments that have fixed places, then the options, and answers.
func (q *query) run(c *command.Call, key []byte, options [][]byte, parseFixed func() error) (err error) {
	if q.index, err = readIndex(c, key); err == nil && parseFixed != nil {
		err = parseFixed()
	}
	for len(options) > 0 && err == nil {
		options, err = q.parseOption(c, options[0], options[1:])
	}
	if err == nil {
		err = q.check(c)
	}
	if err != nil {
		return err
	}
	if places := q.search(); q.stores {
		q.store(c, places)
	} else {
		q.reply(c, places)
	}
	return nil
}

func (q *query) centreOn(member []byte) error {
	score, found := q.index.Score(member)
	if !found && q.index.Exists() {
		return redis.Error("ERR could not decode requested zset member")
	}
	q.area.centre = pointOf(score)
	return nil
}

func (q *query) parseRadius(args [][]byte) (err error) {
	radius, ok := resp.ParseDouble(args[0])
	switch {
	case !ok:
		return redis.Error("ERR need numeric radius")
	case radius < 0:
		return redis.Error("ERR radius cannot be negative")
	}
	q.unit, err = parseUnit(args[1])
	q.area.reachEast, q.area.reachNorth = radius*q.unit, radius*q.unit
	return err
}

func (q *query) parseBox(args [][]byte) (err error) {
	width, widthOK := resp.ParseDouble(args[0])
	height, heightOK := resp.ParseDouble(args[1])
	switch {
	case !widthOK:
		return redis.Error("ERR need numeric width")
	case !heightOK:
		return redis.Error("ERR need numeric height")
	case width < 0 || height < 0:
		return redis.Error("ERR height or width cannot be negative")
	}
	q.unit, err = parseUnit(args[2])
	q.area.isBox, q.area.reachEast, q.area.reachNorth = true, width*q.unit/2, height*q.unit/2
	return err
}

func (q *query) parseOption(c *command.Call, word []byte, args [][]byte) (rest [][]byte, err error) {
	switch {
	case redis.Is(word, "withdist"):
		q.withDistance = true
	case redis.Is(word, "withhash"):
		q.withHash = true
	case redis.Is(word, "withcoord"):
		q.withCoordinates = true
	case redis.Is(word, "any"):
		q.firstFound = true
	case redis.Is(word, "asc"):
		q.order = 1
	case redis.Is(word, "desc"):
		q.order = -1
	case redis.Is(word, "count") && len(args) > 0:
		count, err := redis.Integer(args[0])
		if q.count = int(count); err == nil && count <= 0 {
			err = redis.Error("ERR COUNT must be > 0")
		}
		return args[1:], err
	case q.searching:
		return q.parseSearchOption(word, args)
	case (redis.Is(word, "store") || redis.Is(word, "storedist")) && len(args) > 0 && c.Command.Flags&redis.Write != 0:
		q.stores, q.storesDistance, q.destination = true, redis.Is(word, "storedist"), args[0]
		return args[1:], nil
	default:
		return nil, redis.ErrSyntax
	}
	return args, nil
}

func (q *query) parseSearchOption(word []byte, args [][]byte) (rest [][]byte, err error) {
	hasCentreOrShape := q.fromMember || q.fromPoint || q.byRadius || q.byBox
	switch {
	case redis.Is(word, "storedist") && q.stores:
		q.storesDistance = true
		return args, nil
	case redis.Is(word, "bypolygon") && len(args) >= 2 && !hasCentreOrShape:
		q.area.polygon, rest, err = parsePolygon(args)
		q.area.centre, q.unit = q.area.polygon.centre(), 1
		return rest, err
	case q.area.polygon != nil:
		// A polygon brings its own centre.
	case redis.Is(word, "frommember") && len(args) >= 1 && !q.fromPoint:
		q.fromMember = true
		return args[1:], q.centreOn(args[0])
	case redis.Is(word, "fromlonlat") && len(args) >= 2 && !q.fromMember:
		q.fromPoint = true
		q.area.centre, err = parsePoint(args)
		return args[2:], err
	case redis.Is(word, "byradius") && len(args) >= 2 && !q.byBox:
		q.byRadius = true
		return args[2:], q.parseRadius(args)
	case redis.Is(word, "bybox") && len(args) >= 3 && !q.byRadius:
		q.byBox = true
		return args[3:], q.parseBox(args)
	}
	return nil, redis.ErrSyntax
}

// details counts what the reply tells of each place besides its name.
func (q *query) details() (count int) {
	for _, wanted := range [...]bool{q.withDistance, q.withHash, q.withCoordinates} {
		if wanted {
			count++
		}
	}
	return count
}

func (q *query) check(c *command.Call) error {
	needsCentreAndShape := q.searching && q.area.polygon == nil
	const clash = "%s is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
	switch {
	case q.stores && q.details() > 0 && q.searching:
		return redis.Errorf(clash, "GEOSEARCHSTORE")
	case q.stores && q.details() > 0:
		return redis.Errorf(clash, "STORE option in GEORADIUS")
	case needsCentreAndShape && !q.fromMember && !q.fromPoint:
		return redis.Errorf("exactly one of FROMMEMBER or FROMLONLAT can be specified for %s", c.Args[0])
	case needsCentreAndShape && !q.byRadius && !q.byBox:
		return redis.Errorf("exactly one of BYRADIUS and BYBOX can be specified for %s", c.Args[0])
	case q.firstFound && q.count == 0:
		return redis.Error("ERR the ANY argument requires COUNT argument")
	}
	return nil
}
