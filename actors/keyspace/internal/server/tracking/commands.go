package tracking

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Every write is compared with every prefix, and a client's prefixes with one another.
const maxPrefixes = 1024

// Commands returns the subcommands of CLIENT.
func (t *Tracking) Commands(sessions *session.Sessions) []*engine.Spec {
	const own = redis.NoScript | redis.Loading | redis.Stale
	t.sessions = sessions
	return []*engine.Spec{
		{Name: "tracking", Arity: -3, Flags: own, Run: t.tracking, Since: "6.0.0",
			Syntax:  "<ON|OFF> [REDIRECT client-id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			Summary: "Starts or stops telling the connection when keys that it may have cached change."},
		{Name: "caching", Arity: 3, Flags: own, Run: t.caching, Since: "6.0.0",
			Syntax: "<YES|NO>", Summary: "Says whether the next command's keys are tracked, under OPTIN or OPTOUT."},
		{Name: "getredir", Arity: 2, Flags: own, Run: t.getRedirect, Since: "6.0.0",
			Summary: "Gives the id that invalidations go to: 0 for the connection itself, -1 when not tracking."},
		{Name: "trackinginfo", Arity: 2, Flags: own, Run: t.info, Since: "6.2.0",
			Summary: "Describes the connection's tracking."},
	}
}

// Describe gives a client's letters in CLIENT LIST, its redirection or -1, and the bytes of its prefixes.
func (t *Tracking) Describe(client *engine.Client) (flags string, redirect, bytes int64) {
	if !client.Has(session.IsTracking) {
		return "", -1, 0
	}
	k := t.trackers[client.ID]
	flags = "t"
	if k.BrokenRedirect {
		flags += "R"
	}
	if k.Broadcast {
		flags += "B"
	}
	for _, prefix := range k.Prefixes {
		bytes += int64(len(prefix))
	}
	return flags, k.Redirect, bytes
}

// optionsOf returns nil for a client that is not tracking.
func (t *Tracking) optionsOf(client *engine.Client) *session.Tracking {
	k := t.trackers[client.ID]
	if k == nil {
		return nil
	}
	return &k.Tracking
}

func check(wanted, current *session.Tracking) error {
	err := wanted.Check(current)
	switch {
	case err != nil:
		return err
	case current != nil:
		return checkPrefixes(wanted.Prefixes, current.Prefixes)
	}
	return checkPrefixes(wanted.Prefixes, nil)
}

func checkPrefixes(added, existing []string) error {
	const overlap = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	if len(added)+len(existing) > maxPrefixes {
		return redis.Errorf("A client can track at most %d prefixes", maxPrefixes)
	}
	for i, prefix := range added {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		at := slices.IndexFunc(existing, overlaps)
		if at >= 0 {
			return redis.Errorf(overlap, prefix, "an existing", existing[at])
		}
		at = slices.IndexFunc(added[i+1:], overlaps)
		if at >= 0 {
			return redis.Errorf(overlap, prefix, "another provided", added[i+1+at])
		}
	}
	return nil
}

func (t *Tracking) tracking(c *engine.Call) error {
	o, err := t.sessions.ParseTracking(c.Args[3:])
	switch {
	case err != nil:
		return err
	case redis.Is(c.Args[2], "off"):
		t.Disable(c.Client)
	case redis.Is(c.Args[2], "on"):
		err := check(&o, t.optionsOf(c.Client))
		if err != nil {
			return err
		}
		t.enable(c.Client, o)
	default:
		return redis.ErrSyntax
	}
	c.OK()
	return nil
}

// enable replaces a client's options, except that prefixes add up.
func (t *Tracking) enable(client *engine.Client, o session.Tracking) {
	k := t.trackers[client.ID]
	if k == nil {
		k = &tracker{client: client}
		t.trackers[client.ID] = k
	}
	added := o.Prefixes
	if o.Broadcast && len(added) == 0 {
		added = []string{""}
	}
	o.Prefixes = k.Prefixes
	k.Tracking, k.BrokenRedirect = o, false
	for _, prefix := range added {
		t.joinBroadcast(k, prefix)
	}
	client.Set(session.IsTracking, true)
}

func (t *Tracking) getRedirect(c *engine.Call) error {
	c.Int(t.optionsOf(c.Client).Redirection())
	return nil
}

func (t *Tracking) caching(c *engine.Call) error {
	err := t.optionsOf(c.Client).CheckCaching(c.Args[2])
	if err != nil {
		return err
	}
	k := t.trackers[c.Client.ID]
	k.Caching, k.errorsAtCaching = true, t.engine.Stats.ErrorReplies
	c.OK()
	return nil
}

func (t *Tracking) info(c *engine.Call) error {
	t.optionsOf(c.Client).Write(c.Writer)
	return nil
}
