package engine

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

// These names have moved to the packages redis and command. They stay until their last users have followed.

var Is = redis.Is
var Integer = redis.Integer
var IntegerIn = redis.IntegerIn
var Float = redis.Float
var Digits = redis.Digits
var CloneArgs = redis.CloneArgs
var ClampRange = redis.ClampRange

type Error = redis.Error

var Errorf = redis.Errorf
var ErrorText = redis.ErrorText

const ErrSyntax = redis.ErrSyntax
const ErrWrongType = redis.ErrWrongType
const ErrNotInteger = redis.ErrNotInteger
const ErrNotFloat = redis.ErrNotFloat
const ErrNotPositive = redis.ErrNotPositive
const ErrNoSuchKey = redis.ErrNoSuchKey
const ErrDBRange = redis.ErrDBRange
const ErrTooLong = redis.ErrTooLong
const ErrOutOfMemory = redis.ErrOutOfMemory

type KeyUse = redis.KeyUse

const RO = redis.RO
const RW = redis.RW
const OW = redis.OW
const RM = redis.RM
const Access = redis.Access
const Update = redis.Update
const Insert = redis.Insert
const Delete = redis.Delete
const NotKey = redis.NotKey
const Incomplete = redis.Incomplete
const VariableFlags = redis.VariableFlags

type KeySpec = redis.KeySpec
type KeyRef = redis.KeyRef

var Key = redis.Key
var FirstKey = redis.FirstKey
var KeyRange = redis.KeyRange
var CountedKeys = redis.CountedKeys

type Flags = redis.Flags

const Write = redis.Write
const ReadOnly = redis.ReadOnly
const DenyOOM = redis.DenyOOM
const Admin = redis.Admin
const PubSub = redis.PubSub
const NoScript = redis.NoScript
const Blocking = redis.Blocking
const Loading = redis.Loading
const Stale = redis.Stale
const SkipMonitor = redis.SkipMonitor
const SkipSlowlog = redis.SkipSlowlog
const Asking = redis.Asking
const Fast = redis.Fast
const NoAuth = redis.NoAuth
const NoMandatoryKeys = redis.NoMandatoryKeys
const NoAsyncLoading = redis.NoAsyncLoading
const NoMulti = redis.NoMulti
const AllowBusy = redis.AllowBusy
const MayReplicate = redis.MayReplicate
const Protected = redis.Protected
const Unqueued = redis.Unqueued
const Scripted = redis.Scripted
const Suspends = redis.Suspends
const Subscribed = redis.Subscribed
const Roaming = redis.Roaming

type Category = redis.Category

const CatKeyspace = redis.CatKeyspace
const CatRead = redis.CatRead
const CatWrite = redis.CatWrite
const CatSet = redis.CatSet
const CatSortedSet = redis.CatSortedSet
const CatList = redis.CatList
const CatHash = redis.CatHash
const CatString = redis.CatString
const CatBitmap = redis.CatBitmap
const CatHyperLogLog = redis.CatHyperLogLog
const CatGeo = redis.CatGeo
const CatStream = redis.CatStream
const CatPubSub = redis.CatPubSub
const CatAdmin = redis.CatAdmin
const CatFast = redis.CatFast
const CatSlow = redis.CatSlow
const CatBlocking = redis.CatBlocking
const CatDangerous = redis.CatDangerous
const CatConnection = redis.CatConnection
const CatTransaction = redis.CatTransaction
const CatScripting = redis.CatScripting

type CommandStats = redis.CommandStats
type Histogram = redis.Histogram
type Info = redis.Info
type Targets = command.Targets

const ToLog = command.ToLog
const ToStream = command.ToStream
const ToAll = command.ToAll

type Database = command.Database
type Lookup = command.Lookup

const ForWriting = command.ForWriting
const Untouched = command.Untouched
const Uncounted = command.Uncounted
const Unannounced = command.Unannounced

var DeleteVerb = command.DeleteVerb

type EventClass = command.EventClass

const EventGeneric = command.EventGeneric
const EventString = command.EventString
const EventList = command.EventList
const EventSet = command.EventSet
const EventHash = command.EventHash
const EventSortedSet = command.EventSortedSet
const EventExpired = command.EventExpired
const EventEvicted = command.EventEvicted
const EventStream = command.EventStream
const EventKeyMiss = command.EventKeyMiss
const EventNew = command.EventNew
const Authenticated = session.Authenticated
const IsSubscriber = session.IsSubscriber
const IsTracking = session.IsTracking
const NoEvict = session.NoEvict
const RepliesOff = session.RepliesOff
const SkipNextReply = session.SkipNextReply
