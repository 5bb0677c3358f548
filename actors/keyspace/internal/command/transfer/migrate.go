package transfer

import (
	"math"
	"net"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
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

// migrate sends keys that no client can change until the target has answered.
func (t *transfers) migrate(c *command.Call) error {
	m, err := parseMigration(c.Args, c.Redact)
	if err != nil {
		return err
	}
	open, err := m.opening(c)
	if err != nil {
		return err
	}
	shipment, named := command.Shipment{Open: open, Finish: m.finish}, map[string]bool{}
	for _, key := range c.Args[m.keysFrom:m.keysTo] {
		item := c.Read(key)
		if item.Exists() && !named[string(key)] {
			named[string(key)] = true
			shipment.Keys = append(shipment.Keys, key)
			shipment.Bytes += item.MemoryBytes()
		}
	}
	if len(shipment.Keys) == 0 {
		c.Status("NOKEY")
		return nil
	}
	return c.Ship(shipment)
}

func (m migration) opening(c *command.Call) (*pb.TransferOpen, error) {
	timeoutMs, err := redis.Integer(c.Args[5])
	if err != nil {
		return nil, err
	}
	if timeoutMs <= 0 {
		timeoutMs = usualTimeoutMs
	}
	db, err := redis.Integer(c.Args[4])
	if err != nil {
		return nil, err
	}
	settings := c.Settings()
	open := &pb.TransferOpen{
		Address: net.JoinHostPort(string(c.Args[1]), string(c.Args[2])), TimeoutMs: min(timeoutMs, math.MaxInt32),
		SourceAddress: settings.Network.BindSourceAddr, Dir: settings.Process.Dir,
		Restore: &pb.TransferRestore{
			Db: db, Replace: m.replace, Asking: c.InCluster(), Compress: settings.Persistence.Rdbcompression, NowMs: c.NowMs(),
		},
	}
	for _, word := range c.Args[m.authFrom:m.authTo] {
		open.Credentials = append(open.Credentials, string(word))
	}
	if settings.Tls.Cluster {
		open.Tls = proto.CloneOf(settings.Tls)
	}
	return open, nil
}

func (m migration) finish(c *command.Call, ended *pb.TransferEnded) error {
	if !m.keep {
		deleteMigrated(c, ended.Restored)
	}
	switch {
	case ended.Refusal != "":
		return redis.Errorf("Target instance replied with error: %s", ended.Refusal)
	case ended.FailedStep == "reading from":
		// Clients know the error by Redis's words.
		return redis.Error("IOERR error or timeout reading to target instance")
	case ended.FailedStep != "":
		return redis.Error("IOERR error or timeout " + ended.FailedStep + " target instance")
	}
	c.OK()
	return nil
}

// deleteMigrated removes the keys that the target has confirmed.
func deleteMigrated(c *command.Call, keys [][]byte) {
	effect := [][]byte{command.DeleteVerb(false)}
	for _, key := range keys {
		item := c.Write(key)
		if item.Delete() {
			c.Changed(item, 1, command.EventGeneric, "del")
			effect = append(effect, key)
		}
	}
	if len(effect) > 1 {
		c.Propagate(effect...)
	}
}
