package persistence

import (
	"math"
	"net"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	migrateKeyIndex    = 3
	migrateFirstOption = 6
	migrateKeyUse      = engine.RW | engine.Access | engine.Delete
	usualTimeoutMs     = 1000
)

func (t *transfers) migrateSpec() *engine.Spec {
	return &engine.Spec{
		Name: "migrate", Arity: -6, Flags: engine.Write | engine.Suspends, Categories: engine.CatDangerous, Run: t.migrate, Since: "2.6.0",
		Keys: []engine.KeySpec{
			engine.Key(migrateKeyIndex, migrateKeyUse),
			{Use: migrateKeyUse | engine.Incomplete, Keyword: "KEYS", StartFrom: -2, LastKey: -1, Step: 1},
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
		case engine.Is(option, "copy"):
			m.keep = true
		case engine.Is(option, "replace"):
			m.replace = true
		case engine.Is(option, "auth") && i+1 < len(args), engine.Is(option, "auth2") && i+2 < len(args):
			m.authFrom, m.authTo = i+1, i+2+len(option)-len("auth")
			for i+1 < m.authTo {
				i++
				secret(i)
			}
		case !engine.Is(option, "keys"):
			return m, engine.ErrSyntax
		case len(args[migrateKeyIndex]) > 0:
			return m, engine.Error("ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")
		default:
			m.keysFrom, m.keysTo = i+1, len(args)
			return m, nil
		}
	}
	return m, nil
}

func findMigratedKeys(args [][]byte) (refs []engine.KeyRef) {
	m, _ := parseMigration(args, func(int) {}) // the command reports bad options
	for index := m.keysFrom; index < m.keysTo; index++ {
		refs = append(refs, engine.KeyRef{Index: index, Use: migrateKeyUse})
	}
	return refs
}

// migrate keeps other clients away until the target has answered, so a key is never changed here
// after it was sent.
func (t *transfers) migrate(c *engine.Call) error {
	m, err := parseMigration(c.Args, c.Redact)
	if err != nil {
		return err
	}
	timeoutMs, err := engine.Integer(c.Args[5])
	if err != nil {
		return err
	}
	db, err := engine.Integer(c.Args[4])
	if err != nil {
		return err
	}
	restores, keys, err := t.encodeKeys(c, m)
	switch {
	case err != nil:
		return err
	case len(keys) == 0:
		c.Status("NOKEY")
		return nil
	case !c.CanSuspend():
		return errCannotSuspend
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
		if err := outcomeOf(t.exchange(c, greeting, greetings, timeoutMs)); err != nil {
			return err
		}
	}
	// The connection may be a new one, so it is greeted again.
	replies := t.exchange(c, append(greeting, restores...), greetings+len(keys), timeoutMs)
	if greeted := replies.Errors[:min(greetings, len(replies.Errors))]; !m.keep && firstRefusal(greeted) == "" {
		deleteMigrated(c, keys, replies.Errors[len(greeted):])
	}
	if err := outcomeOf(replies); err != nil {
		return err
	}
	c.OK()
	return nil
}

// encodeKeys returns the RESTORE commands, and the keys that exist.
func (t *transfers) encodeKeys(c *engine.Call, m migration) (commands []byte, keys [][]byte, err error) {
	name := "RESTORE"
	if t.e.Settings.Cluster.Enabled {
		name = "RESTORE-ASKING"
	}
	for _, key := range c.Args[m.keysFrom:m.keysTo] {
		item := c.Read(key)
		if !item.Exists() {
			continue
		}
		var ttl int64
		if at := item.ExpireAt(); at != 0 {
			ttl = max(at-c.NowMs(), 1)
		}
		payload, err := t.payload(item)
		if err != nil {
			return nil, nil, err
		}
		command := [][]byte{[]byte(name), key, engine.Digits(ttl), payload}
		if m.replace {
			command = append(command, []byte("REPLACE"))
		}
		commands, keys = resp.AppendCommand(commands, command...), append(keys, key)
	}
	return commands, keys, nil
}

func (t *transfers) exchange(c *engine.Call, commands []byte, count int, timeoutMs int64) *pb.MigrateReplies {
	settings := t.e.Settings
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
	t.replies = nil
	t.e.Send(tree.Migrate, request)
	c.Await(func() bool { return t.replies != nil })
	return t.replies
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
	if refusal := firstRefusal(replies.Errors); refusal != "" {
		return engine.Errorf("Target instance replied with error: %s", refusal)
	}
	if replies.FailedStep != "" {
		return engine.Error("IOERR error or timeout " + replies.FailedStep + " target instance")
	}
	return nil
}

// deleteMigrated removes the keys that the target has confirmed.
func deleteMigrated(c *engine.Call, keys [][]byte, refusals []string) {
	effect := [][]byte{engine.DeleteVerb(false)}
	for i, refusal := range refusals {
		if item := c.Write(keys[i]); refusal == "" && item.Delete() {
			c.Changed(item, 1, engine.EventGeneric, "del")
			effect = append(effect, keys[i])
		}
	}
	if len(effect) > 1 {
		c.Propagate(effect...)
	}
}
