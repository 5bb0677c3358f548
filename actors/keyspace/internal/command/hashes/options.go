package hashes

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/proto/resp"
)

// The arguments of the commands on expiry. Whatever Redis or Valkey accepts is accepted: Redis takes
// options after the fields too, and Valkey an option twice. The errors are Redis's.

// latestExpiry is the last time that Redis takes, from a master too.
const latestExpiry = 1<<46 - 1

const (
	errNoFields      = redis.Error("ERR missing FIELDS argument")
	errFieldsTwice   = redis.Error("ERR FIELDS keyword specified multiple times")
	errTooFewFields  = redis.Error("ERR wrong number of arguments")
	errMisplacedWord = redis.Error("ERR unknown argument")
)

func unknownArgument(arg []byte) error { return redis.Errorf("unknown argument: %.128s", arg) }

// timeForm is how a time is given or asked for.
type timeForm struct {
	unitMs   int64
	absolute bool
}

var (
	seconds     = timeForm{unitMs: 1000}
	millis      = timeForm{unitMs: 1}
	unixSeconds = timeForm{unitMs: 1000, absolute: true}
	unixMillis  = timeForm{unitMs: 1, absolute: true}
)

func formNamed(word []byte) (form timeForm, found bool) {
	switch {
	case redis.Is(word, "ex"):
		return seconds, true
	case redis.Is(word, "px"):
		return millis, true
	case redis.Is(word, "exat"):
		return unixSeconds, true
	case redis.Is(word, "pxat"):
		return unixMillis, true
	}
	return form, false
}

func (f timeForm) origin(c *command.Call) int64 {
	if f.absolute {
		return 0
	}
	return c.NowMs()
}

// parse returns a positive Unix time. A master may be Valkey, which takes any.
func (f timeForm) parse(c *command.Call, arg []byte) (int64, error) {
	n, err := redis.Integer(arg)
	if err != nil {
		return 0, err
	}
	latest := int64(latestExpiry)
	if c.Obeyed() {
		latest = math.MaxInt64
	}
	switch {
	case n < 0:
		return 0, redis.Error("ERR invalid expire time, must be >= 0")
	case n > (latest-f.origin(c))/f.unitMs:
		return 0, redis.Errorf("invalid expire time in '%s' command", c.Command.FullName)
	}
	return max(f.origin(c)+n*f.unitMs, 1), nil
}

// show rounds up.
func (f timeForm) show(c *command.Call, expireAt int64) int64 {
	ms := expireAt - f.origin(c)
	return ms/f.unitMs + min(ms%f.unitMs, 1)
}

func parseCount(arg []byte) (count int, ok bool) {
	n, isInt := resp.ParseInt(arg)
	return int(n), isInt && n > 0 && n <= math.MaxInt32
}

// parseFieldsAlone reads "FIELDS count field ...".
func parseFieldsAlone(args [][]byte) ([][]byte, error) {
	count, ok := parseCount(args[1])
	switch {
	case !redis.Is(args[0], "fields"):
		return nil, redis.Error("ERR Mandatory argument FIELDS is missing or not at the right position")
	case !ok:
		return nil, redis.Error("ERR Number of fields must be a positive integer")
	case count != len(args)-2:
		return nil, redis.Error("ERR The `numfields` parameter must match the number of arguments")
	}
	return args[2:], nil
}

// condition is what a field's present time must be for another to be set.
type condition uint8

const (
	ifNone condition = 1 << iota
	ifAny
	ifLater
	ifEarlier
)

func conditionNamed(word []byte) condition {
	switch {
	case redis.Is(word, "nx"):
		return ifNone
	case redis.Is(word, "xx"):
		return ifAny
	case redis.Is(word, "gt"):
		return ifLater
	case redis.Is(word, "lt"):
		return ifEarlier
	}
	return 0
}

func (when condition) contradicts() bool {
	return when&ifNone != 0 && when != ifNone || when&ifLater != 0 && when&ifEarlier != 0
}

// allows takes no time for the latest of all.
func (when condition) allows(present, next int64) bool {
	if present == 0 {
		return when&(ifAny|ifLater) == 0
	}
	return when&ifNone == 0 && (when&ifLater == 0 || next > present) && (when&ifEarlier == 0 || next < present)
}

// parseConditionAndFields reads what follows the time of HEXPIRE.
func parseConditionAndFields(args [][]byte) (when condition, fields [][]byte, err error) {
	for len(args) > 0 {
		word := args[0]
		switch {
		case conditionNamed(word) != 0:
			when |= conditionNamed(word)
			args = args[1:]
		case !redis.Is(word, "fields"):
			return 0, nil, unknownArgument(word)
		case fields != nil:
			return 0, nil, errFieldsTwice
		case len(args) < 3:
			return 0, nil, redis.Error("ERR FIELDS requires at least numfields and one field argument")
		default:
			fields, args, err = takeFields(args[1:], 1, "ERR Parameter `numFields` should be greater than 0")
		}
		if when.contradicts() {
			err = redis.Error("ERR Multiple condition flags specified")
		}
		if err != nil {
			return 0, nil, err
		}
	}
	if fields == nil {
		return 0, nil, errNoFields
	}
	return when, fields, nil
}

// takeFields reads a count and as many fields, each of width arguments.
func takeFields(args [][]byte, width int, badCount redis.Error) (fields, rest [][]byte, err error) {
	count, ok := parseCount(args[0])
	switch {
	case !ok:
		return nil, nil, badCount
	case count > (len(args)-1)/width:
		return nil, nil, errTooFewFields
	}
	return args[1 : 1+count*width], args[1+count*width:], nil
}

// presence is a demand on a key or on fields.
type presence uint8

const (
	mustLack presence = 1 << iota
	mustHave
)

func (p presence) allows(present bool) bool { return p == 0 || present == (p == mustHave) }

// access is the options of HGETEX, or with sets those of HSETEX.
type access struct {
	sets bool
	// fields has a value after each if it sets.
	fields [][]byte
	// form is zero unless a time is given. timeless is PERSIST or KEEPTTL.
	form     timeForm
	expireAt int64
	timeless bool

	ofKey, ofFields presence
}

func parseAccess(c *command.Call, sets bool) (a access, err error) {
	a.sets = sets
	for args := c.Args[2:]; len(args) > 0 && err == nil; {
		args, err = a.parseOption(c, args[0], args[1:])
	}
	if err == nil && a.fields == nil {
		err = errNoFields
	}
	return a, err
}

func (a *access) parseOption(c *command.Call, word []byte, args [][]byte) (rest [][]byte, err error) {
	form, isTime := formNamed(word)
	switch {
	case redis.Is(word, "fields"):
		return a.parseFields(c, args)
	case isTime:
		return a.parseTime(c, form, args)
	case redis.Is(word, "keepttl") && a.sets, redis.Is(word, "persist") && !a.sets:
		a.timeless = true
	case redis.Is(word, "fnx") && a.sets:
		a.ofFields |= mustLack
	case redis.Is(word, "fxx") && a.sets:
		a.ofFields |= mustHave
	case redis.Is(word, "nx") && a.sets:
		a.ofKey |= mustLack
	case redis.Is(word, "xx") && a.sets:
		a.ofKey |= mustHave
	case redis.Is(word, "keepttl"), redis.Is(word, "persist"), redis.Is(word, "fnx"), redis.Is(word, "fxx"):
		return nil, errMisplacedWord
	default:
		return nil, unknownArgument(word)
	}
	switch {
	case a.timeless && a.expireAt != 0:
		return nil, a.twoTimes()
	case a.ofFields == mustLack|mustHave:
		return nil, redis.Error("ERR Only one of FXX or FNX arguments can be specified")
	case a.ofKey == mustLack|mustHave:
		return nil, redis.ErrSyntax
	}
	return args, nil
}

func (a *access) parseFields(c *command.Call, args [][]byte) (rest [][]byte, err error) {
	switch {
	case a.fields != nil:
		return nil, errFieldsTwice
	case len(args) == 0:
		return nil, c.WrongArity()
	}
	width := 1
	if a.sets {
		width = 2
	}
	a.fields, rest, err = takeFields(args, width, "ERR invalid number of fields")
	return rest, err
}

func (a *access) parseTime(c *command.Call, form timeForm, args [][]byte) (rest [][]byte, err error) {
	switch {
	case a.timeless || a.expireAt != 0 && a.form != form:
		return nil, a.twoTimes()
	case len(args) == 0:
		return nil, redis.Error("ERR missing expire time")
	}
	a.form = form
	a.expireAt, err = form.parse(c, args[0])
	return args[1:], err
}

func (a *access) twoTimes() error {
	if a.sets {
		return redis.Error("ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified")
	}
	return redis.Error("ERR Only one of EX, PX, EXAT, PXAT or PERSIST arguments can be specified")
}
