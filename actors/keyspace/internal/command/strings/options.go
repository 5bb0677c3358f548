package strings

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// expiryForm is how an option speaks of expiry.
type expiryForm uint8

const (
	unmentioned expiryForm = iota
	inSeconds
	inMilliseconds
	atSeconds
	atMilliseconds
	keepTTL
	persist
)

var expiryWords = [...]string{
	inSeconds: "ex", inMilliseconds: "px", atSeconds: "exat", atMilliseconds: "pxat", keepTTL: "keepttl", persist: "persist",
}

func (f expiryForm) timed() bool { return inSeconds <= f && f <= atMilliseconds }

type options struct {
	ifMissing, ifPresent, get bool
	condition                 condition
	form                      expiryForm
	time                      []byte
}

// owner is the command whose options are read.
type owner uint8

const (
	ofSet owner = iota
	ofMSetEx
	ofGetEx
)

func parseOptions(args [][]byte, of owner) (o options, err error) {
	for len(args) > 0 && err == nil {
		args, err = o.parseOne(args[0], args[1:], of)
	}
	return o, err
}

func (o *options) parseOne(word []byte, args [][]byte, of owner) (rest [][]byte, err error) {
	switch {
	case of != ofGetEx && redis.Is(word, "nx") && !o.ifPresent:
		o.ifMissing = true
	case of != ofGetEx && redis.Is(word, "xx") && !o.ifMissing:
		o.ifPresent = true
	case of == ofSet && redis.Is(word, "get"):
		o.get = true
	case formNamed(word) != unmentioned:
		return o.parseExpiry(formNamed(word), args, of)
	case of == ofSet:
		return o.parseCondition(comparisonNamed(word), args)
	default:
		return nil, redis.ErrSyntax
	}
	return args, nil
}

func (o *options) parseExpiry(form expiryForm, args [][]byte, of owner) (rest [][]byte, err error) {
	misplaced := form == keepTTL && of == ofGetEx || form == persist && of != ofGetEx
	conflicts := o.form != unmentioned && o.form != form
	if misplaced || conflicts || form.timed() && len(args) == 0 {
		return nil, redis.ErrSyntax
	}
	o.form = form
	if form.timed() {
		o.time, args = args[0], args[1:]
	}
	return args, nil
}

// parseCondition refuses a comparison after NX or XX. Redis lets them follow one.
func (o *options) parseCondition(how comparison, args [][]byte) (rest [][]byte, err error) {
	conflicts := o.ifMissing || o.ifPresent || o.condition.how != uncompared && o.condition.how != how
	if how == uncompared || conflicts || len(args) == 0 {
		return nil, redis.ErrSyntax
	}
	o.condition = condition{how, args[0]}
	return args[1:], nil
}

// allows applies NX and XX.
func (o *options) allows(item *store.Item) bool {
	if item.Exists() {
		return !o.ifMissing
	}
	return !o.ifPresent
}

func formNamed(arg []byte) expiryForm {
	for form := inSeconds; form <= persist; form++ {
		if redis.Is(arg, expiryWords[form]) {
			return form
		}
	}
	return unmentioned
}

// expireAt returns the Unix time that the options ask for, or zero.
func (o *options) expireAt(c *command.Call) (int64, error) {
	if !o.form.timed() {
		return 0, nil
	}
	amount, err := redis.Integer(o.time)
	if err != nil {
		return 0, err
	}
	unit, base := int64(1), int64(0)
	if o.form == inSeconds || o.form == atSeconds {
		unit = 1000
	}
	if o.form == inSeconds || o.form == inMilliseconds {
		base = c.NowMs()
	}
	if amount <= 0 || amount > (math.MaxInt64-base)/unit {
		return 0, redis.Errorf("invalid expire time in '%s' command", c.Command.FullName)
	}
	return base + amount*unit, nil
}
