package redis

// Flags describe a command.
type Flags uint32

// The flags up to AllowBusy are Redis's, in the order that COMMAND lists them.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	PubSub
	NoScript
	Blocking
	Loading // allowed while loading
	Stale   // allowed on a replica with stale data
	SkipMonitor
	SkipSlowlog
	Asking
	Fast
	NoAuth
	NoMandatoryKeys
	NoAsyncLoading
	NoMulti
	AllowBusy

	// MayReplicate marks a command that is no write but can have effects.
	MayReplicate
	// Protected commands obey enable-debug-command.
	Protected
	// Unqueued commands run at once inside MULTI.
	Unqueued
	// Scripted commands run a script.
	Scripted
	// Suspends lets a command call Await or Yield.
	Suspends
	// Subscribed commands are allowed on a RESP2 connection that has subscriptions.
	Subscribed
	// Roaming commands meet keys that they do not name, and the expiries they cause stand alone.
	Roaming
)

// Category is a set of ACL categories.
type Category uint32

// The categories, in the order that ACL CAT lists them. Read, Write, Admin, PubSub, Fast, Slow and
// Blocking follow from a command's flags.
const (
	CatKeyspace Category = 1 << iota
	CatRead
	CatWrite
	CatSet
	CatSortedSet
	CatList
	CatHash
	CatString
	CatBitmap
	CatHyperLogLog
	CatGeo
	CatStream
	CatPubSub
	CatAdmin
	CatFast
	CatSlow
	CatBlocking
	CatDangerous
	CatConnection
	CatTransaction
	CatScripting
)

// Spec is a row of the command table. Dispatch, ACL, cluster routing and COMMAND all read it.
// C is the view of a call that its handlers get.
type Spec[C Caller] struct {
	// Name is in lower case.
	Name string
	// Alias is a second name. ACL rules and rename-command that name either apply to both.
	Alias string
	// Arity counts the name too. A negative arity is a minimum.
	Arity      int
	Flags      Flags
	Categories Category
	Keys       []KeySpec
	// Run writes one reply, or returns an error having written nothing, or leaves the client waiting.
	Run func(C) error
	// Subcommands are chosen by the second argument. HELP is added from their syntax and summaries.
	Subcommands []*Spec[C]

	// FindKeys replaces Keys for finding keys when their places or uses depend on options.
	FindKeys func(args [][]byte) []KeyRef
	// FlagsOf gives a call's flags when they depend on more than the name, as a script's do.
	FlagsOf func(C) Flags

	// Since is the Redis version that introduced the command.
	Since string
	// Syntax is what follows the name, such as "key value [NX|XX] [EX seconds] [field value ...]".
	Syntax  string
	Summary string
	// Tips are hints for cluster clients, such as "request_policy:all_shards".
	Tips []string

	// The table sets the rest.
	Group    string
	ID       int
	FullName string // "config|get"
	Parent   *Spec[C]
	Stats    CommandStats
	command  Command
	spelling string
}

func (s *Spec[C]) accepts(argCount int) bool {
	return argCount == s.Arity || s.Arity < 0 && argCount >= -s.Arity
}

func impliedCategories(flags Flags, declared Category) Category {
	implied := CatSlow
	if flags&Fast != 0 {
		implied = CatFast
	}
	if flags&ReadOnly != 0 && declared&CatScripting == 0 {
		implied |= CatRead
	}
	for flag, category := range map[Flags]Category{Write: CatWrite, Admin: CatAdmin | CatDangerous, PubSub: CatPubSub, Blocking: CatBlocking} {
		if flags&flag != 0 {
			implied |= category
		}
	}
	return implied
}

// Command returns what a call may know of its row.
func (s *Spec[C]) Command() *Command { return &s.command }

// Widen turns rows written against a narrow view of a call into rows for a wider one. The
// function makes a handler of the wider view from one of the narrow.
func Widen[Narrow, Wide Caller](specs []*Spec[Narrow], widen func(func(Narrow) error) func(Wide) error) []*Spec[Wide] {
	var widened []*Spec[Wide]
	for _, s := range specs {
		if s.FlagsOf != nil {
			panic("FlagsOf needs the wider view: " + s.Name)
		}
		wide := &Spec[Wide]{
			Name: s.Name, Arity: s.Arity, Flags: s.Flags, Categories: s.Categories, Keys: s.Keys, FindKeys: s.FindKeys,
			Since: s.Since, Syntax: s.Syntax, Summary: s.Summary, Tips: s.Tips,
			Subcommands: Widen(s.Subcommands, widen),
		}
		if s.Run != nil {
			wide.Run = widen(s.Run)
		}
		widened = append(widened, wide)
	}
	return widened
}

// DebugCommand is a subcommand of DEBUG. Each feature adds those that concern it.
type DebugCommand[C Caller] struct {
	// Name is in lower case, and Arity counts DEBUG and the name.
	Name            string
	Arity           int
	Syntax, Summary string
	// Run may suspend.
	Run func(C) error
}
