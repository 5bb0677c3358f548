// Package engine runs commands against the store: dispatch, transactions, waiting clients, the
// stream of effects and the reply gate. Everything here belongs to the keyspace actor.
//
// Receive handles one message and then finishes it; a round of commands is one such message. A
// top-level command with all that it nests is a unit: time stands still for it, and its effects
// reach the AOF and the replicas whole or not at all. A command that must wait either leaves only
// its client waiting (Wait), or is suspended on a coroutine while the mailbox goes on and no other
// command runs (Await). The actor itself never blocks.
//
// Commands on data see the engine only through command.Call. All else is a feature, which keeps
// its own state and is called through Features.
package engine

import (
	"log/slog"
	"reflect"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Host is the engine's way out of the actor.
type Host interface {
	// Send hands a message to the actor at a path.
	Send(path string, message proto.Message)
	// Wake asks for a call of RunDue after delay, in place of any earlier request.
	Wake(delay time.Duration)
	// Fatal ends the process with a cause. It may return before that.
	Fatal(err error)
}

// Mode is the state of the server that changes how commands and expiry behave.
type Mode struct {
	// Replica leaves expiry to the master.
	Replica bool
	// Importing leaves expiry and eviction to the server that the data is being copied from.
	Importing bool
	// Loading expires nothing and emits no effects.
	Loading bool
	// AsyncLoading says that a new dataset is being staged while the old one is served.
	AsyncLoading bool
}

// Engine is the keyspace's core.
type Engine struct {
	Host
	Log *slog.Logger
	// Guest knows whose goroutine the engine runs on.
	Guest tree.Guest
	// Settings is replaced as a whole by ApplySettings, so do not keep parts of it.
	Settings *pb.Settings
	Store    *store.Store
	Commands Table
	// Foreign has the forms that only other servers' streams and AOFs may use.
	Foreign  Table
	Mode     Mode
	Features Features
	Effects  Effects
	Mark     Mark
	Ledger   Ledger
	Gate     Gate
	Stats    Stats
	Events   Events
	// ReplyCeiling, if not zero, is the hard output limit of ordinary clients that have no other.
	ReplyCeiling int64
	// TicksPaused is DEBUG PAUSE-CRON.
	TicksPaused bool
	// ClientMemoryLimit is maxmemory-clients in bytes, or zero.
	ClientMemoryLimit int64

	databases   []*command.Database
	listeners   []listeners // by database
	clients     clientList
	output      outputs
	clock       clock
	timers      timers
	handlers    map[reflect.Type]func(proto.Message)
	infoWriters map[string][]func(*redis.Info)
	infoFields  []*pb.InfoFields

	unit       *unit
	suspension suspension
	referrals  referrals
	migration  migration
	pauses     pauses
	files      fileRequests
	ready      readyKeys
	// Clients that stopped waiting and may have a backlog, and those held by a pause or suspension.
	resumable, postponed []*Client
}

// New returns an engine with no commands but those of transactions.
func New(host Host, log *slog.Logger, settings *pb.Settings) *Engine {
	e := &Engine{
		Features:    NoFeatures{},
		Host:        host,
		Log:         log,
		Settings:    settings,
		Store:       store.New(settings.Keyspace),
		clients:     clientList{byID: map[uint64]*Client{}},
		clock:       clock{origin: time.Now()},
		handlers:    map[reflect.Type]func(proto.Message){},
		infoWriters: map[string][]func(*redis.Info){},
		listeners:   make([]listeners, settings.Keyspace.Databases),
		files:       fileRequests{open: map[uint64]func(*pb.FileAnswer){}},
		unit:        &unit{},
	}
	e.suspension.run = e.processSuspendable
	e.readClock()
	e.Stats.StartedAtMs = e.NowMs()
	e.Effects.Log.Reselect()
	e.Effects.Stream.Reselect()
	for index := range int(settings.Keyspace.Databases) {
		e.databases = append(e.databases, &command.Database{Index: index, Data: e.Store.NewDB()})
	}
	e.installTransactions()
	e.installReferrals()
	e.installMigration()
	Handle(e, e.handleRound)
	Handle(e, e.fileAnswered)
	e.scheduleTick()
	return e
}

// Handle makes handler receive the keyspace's messages of type M. Several may share a type.
func Handle[M proto.Message](e *Engine, handler func(M)) {
	kind := reflect.TypeFor[M]()
	earlier := e.handlers[kind]
	e.handlers[kind] = func(message proto.Message) {
		if earlier != nil {
			earlier(message)
		}
		handler(message.(M))
	}
}

// Receive handles one message, then sends the effects and replies that came of it.
func (e *Engine) Receive(message proto.Message) {
	e.readClock()
	handler := e.handlers[reflect.TypeOf(message)]
	if handler != nil {
		handler(message)
	}
	e.finishMessage()
}

// finishMessage ends every message and every run of timers. Clients that the message has woken run
// first, so that their effects are among those that EndMessage hands on. Replies leave last, each
// marked with the effects that it must wait for.
func (e *Engine) finishMessage() {
	for {
		e.continueSuspended()
		if e.Shipping() {
			e.tendShipments()
		}
		e.serveReadyKeys()
		if len(e.resumable) == 0 {
			break
		}
		e.runBacklogs()
	}
	e.Store.Settle()
	e.resumeOrders()
	e.Features.EndMessage()
	e.flushOutput()
	e.armTimers()
}

// Close ends the engine and frees the store.
func (e *Engine) Close() {
	e.Guest.Close()
	e.Features.Close()
	e.Store.Close()
}
