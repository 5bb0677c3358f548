package transfer

import (
	"cmp"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	migrateKeyIndex    = 3
	migrateFirstOption = 6
	migrateKeyUse      = redis.RW | redis.Access | redis.Delete
	usualTimeoutMs     = 1000
)

func (t *transfers) migrateSpec() *command.Spec {
	return &command.Spec{
		Name: "migrate", Arity: -6, Flags: redis.Write | redis.Suspends, Categories: redis.CatDangerous, Run: t.migrate, Since: "2.6.0",
		Keys: []redis.KeySpec{
			redis.Key(migrateKeyIndex, migrateKeyUse),
			{Use: migrateKeyUse | redis.Incomplete, Keyword: "KEYS", StartFrom: -2, LastKey: -1, Step: 1},
		},
		FindKeys: findMigratedKeys,
		Syntax:   "host port key destination-db timeout [COPY] [REPLACE] [AUTH password] [AUTH2 username password] [KEYS key [key ...]]",
		Summary:  "Moves keys to another server, as one step.", Tips: []string{"nondeterministic_output"},
	}
}

type migration struct {
	keep, replace bool
	// The credentials and keys, as ranges of the arguments.
	authFrom, authTo, keysFrom, keysTo int
}

func parseMigration(args [][]byte, secret func(index int)) (migration, error) {
	m := migration{keysFrom: migrateKeyIndex, keysTo: migrateKeyIndex + 1}
	for i := migrateFirstOption; i < len(args); i++ {
		switch option := args[i]; {
		case redis.Is(option, "copy"):
			m.keep = true
		case redis.Is(option, "replace"):
			m.replace = true
		case redis.Is(option, "auth") && i+1 < len(args), redis.Is(option, "auth2") && i+2 < len(args):
			m.authFrom, m.authTo = i+1, i+2+len(option)-len("auth")
			for i+1 < m.authTo {
				i++
				secret(i)
			}
		case !redis.Is(option, "keys"):
			return m, redis.ErrSyntax
		case len(args[migrateKeyIndex]) > 0:
			return m, redis.Error("ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")
		default:
			m.keysFrom, m.keysTo = i+1, len(args)
			return m, nil
		}
	}
	return m, nil
}

func findMigratedKeys(args [][]byte) (refs []redis.KeyRef) {
	m, _ := parseMigration(args, func(int) {}) // the command reports bad options
	for index := m.keysFrom; index < m.keysTo; index++ {
		refs = append(refs, redis.KeyRef{Index: index, Use: migrateKeyUse})
	}
	return refs
}

// migrate keeps other clients away until the target has answered, so a key is never changed here
// after it was sent.
func (t *transfers) migrate(c *command.Call) error {
	m, err := parseMigration(c.Args, c.Redact)
	if err != nil {
		return err
	}
	timeoutMs, err := redis.Integer(c.Args[5])
	if err != nil {
		return err
	}
	db, err := redis.Integer(c.Args[4])
	if err != nil {
		return err
	}
	first, err := t.encodeKeys(c, c.Args[m.keysFrom:m.keysTo], m.replace, pb.RdbDialect_RDB_DIALECT_REDIS)
	switch {
	case err != nil:
		return err
	case len(first.keys) == 0:
		c.Status("NOKEY")
		return nil
	}
	// A refused AUTH or SELECT would not stop the commands behind it, which would then land in the
	// wrong database. So the keys leave only when both are answered.
	var greeting []byte
	greetings := 1
	if m.authTo > 0 {
		greeting, greetings = resp.AppendCommand(nil, append([][]byte{[]byte("AUTH")}, c.Args[m.authFrom:m.authTo]...)...), 2
	}
	greeting = resp.AppendCommand(greeting, "SELECT", strconv.FormatInt(db, 10))
	if m.authTo > 0 || db != 0 {
		replies, err := exchange(c, greeting, greetings, timeoutMs)
		if err == nil {
			err = outcomeOf(replies)
		}
		if err != nil {
			return err
		}
	}
	to := target{greeting: greeting, greetings: greetings, timeoutMs: timeoutMs}
	replies, err := to.send(c, first, m.keep)
	if err != nil {
		return err
	}
	again := first.takeUnread(replies, greetings)
	if len(again) > 0 {
		err = t.resend(c, to, m, again)
	}
	err = cmp.Or(outcomeOf(replies), err)
	if err != nil {
		return err
	}
	c.OK()
	return nil
}

// resend tries Valkey's format, which the target may read if it does not read Redis's.
func (t *transfers) resend(c *command.Call, to target, m migration, keys [][]byte) error {
	second, err := t.encodeKeys(c, keys, m.replace, pb.RdbDialect_RDB_DIALECT_VALKEY)
	if err != nil {
		return err
	}
	replies, err := to.send(c, second, m.keep)
	if err != nil {
		return err
	}
	return outcomeOf(replies)
}

// target is how the other server is spoken to.
type target struct {
	greeting  []byte
	greetings int
	timeoutMs int64
}

// shipment is the RESTORE commands for keys that exist.
type shipment struct {
	commands []byte
	keys     [][]byte
	// newer marks those whose payloads need more than the version that every server reads.
	newer []bool
}

// send deletes the keys that arrive, unless it is to keep them.
func (to target) send(c *command.Call, load shipment, keep bool) (*pb.MigrateReplies, error) {
	// The connection may be a new one, so it is greeted again.
	replies, err := exchange(c, slices.Concat(to.greeting, load.commands), to.greetings+len(load.keys), to.timeoutMs)
	if err != nil {
		return nil, err
	}
	greeted := replies.Errors[:min(to.greetings, len(replies.Errors))]
	if !keep && firstRefusal(greeted) == "" {
		deleteMigrated(c, load.keys, replies.Errors[len(greeted):])
	}
	return replies, nil
}

// takeUnread returns the keys that were refused for their format, and takes those refusals out of the replies.
func (s shipment) takeUnread(replies *pb.MigrateReplies, greetings int) (keys [][]byte) {
	if replies.FailedStep != "" || firstRefusal(replies.Errors[:greetings]) != "" {
		return nil
	}
	refusals := replies.Errors[greetings:]
	for i, refusal := range refusals {
		if s.newer[i] && (strings.Contains(refusal, "payload version") || strings.Contains(refusal, "Bad data format")) {
			keys = append(keys, s.keys[i])
			refusals[i] = ""
		}
	}
	return keys
}

func (t *transfers) encodeKeys(c *command.Call, keys [][]byte, replace bool, dialect pb.RdbDialect) (load shipment, err error) {
	name := "RESTORE"
	if c.InCluster() {
		name = "RESTORE-ASKING"
	}
	for _, key := range keys {
		item := c.Read(key)
		if !item.Exists() {
			continue
		}
		var ttl int64
		at := item.ExpireAt()
		if at != 0 {
			ttl = max(at-c.NowMs(), 1)
		}
		payload, err := t.payload(c, item, dialect)
		if err != nil {
			return shipment{}, err
		}
		restore := [][]byte{[]byte(name), key, redis.Digits(ttl), payload}
		if replace {
			restore = append(restore, []byte("REPLACE"))
		}
		load.commands = resp.AppendCommand(load.commands, restore...)
		load.keys = append(load.keys, key)
		load.newer = append(load.newer, t.encoder.Version > rdb.WrittenVersion)
	}
	return load, nil
}

func exchange(c *command.Call, commands []byte, count int, timeoutMs int64) (*pb.MigrateReplies, error) {
	settings := c.Settings()
	if timeoutMs <= 0 {
		timeoutMs = usualTimeoutMs
	}
	request := &pb.MigrateRequest{
		Address: net.JoinHostPort(string(c.Args[1]), string(c.Args[2])), Commands: commands, CommandCount: uint32(count),
		TimeoutMs: min(timeoutMs, math.MaxInt32), SourceAddress: settings.Network.BindSourceAddr, Dir: settings.Process.Dir,
	}
	if settings.Tls.Cluster {
		request.Tls = proto.CloneOf(settings.Tls)
	}
	return c.Exchange(request)
}

func firstRefusal(refusals []string) string {
	for _, refusal := range refusals {
		if refusal != "" {
			return refusal
		}
	}
	return ""
}

func outcomeOf(replies *pb.MigrateReplies) error {
	refusal := firstRefusal(replies.Errors)
	if refusal != "" {
		return redis.Errorf("Target instance replied with error: %s", refusal)
	}
	if replies.FailedStep != "" {
		return redis.Error("IOERR error or timeout " + replies.FailedStep + " target instance")
	}
	return nil
}

// deleteMigrated removes the keys that the target has confirmed.
func deleteMigrated(c *command.Call, keys [][]byte, refusals []string) {
	effect := [][]byte{command.DeleteVerb(false)}
	for i, refusal := range refusals {
		item := c.Write(keys[i])
		if refusal == "" && item.Delete() {
			c.Changed(item, 1, command.EventGeneric, "del")
			effect = append(effect, keys[i])
		}
	}
	if len(effect) > 1 {
		c.Propagate(effect...)
	}
}
