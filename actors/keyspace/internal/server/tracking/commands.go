package tracking

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Every write is compared with every prefix, and a client's prefixes with one another.
const maxPrefixes = 1024

type options struct {
	broadcast, optIn, optOut, noLoop bool
	redirect                         int64
	prefixes                         []string
}

// Commands returns the subcommands of CLIENT.
func (t *Tracking) Commands() []*engine.Spec {
	const own = redis.NoScript | redis.Loading | redis.Stale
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
	if !client.Has(engine.IsTracking) {
		return "", -1, 0
	}
	k := t.trackers[client.ID]
	if flags = "t"; k.brokenRedirect {
		flags += "R"
	}
	if k.broadcast {
		flags += "B"
	}
	for _, prefix := range k.prefixes {
		bytes += int64(len(prefix))
	}
	return flags, k.redirect, bytes
}

func (t *Tracking) parseOptions(args [][]byte) (o options, err error) {
	switches := map[string]*bool{"bcast": &o.broadcast, "optin": &o.optIn, "optout": &o.optOut, "noloop": &o.noLoop}
	for ; len(args) > 0; args = args[1:] {
		switch word := strings.ToLower(string(args[0])); {
		case switches[word] != nil:
			*switches[word] = true
		case word == "prefix" && len(args) > 1:
			args = args[1:]
			o.prefixes = append(o.prefixes, string(args[0]))
		case word == "redirect" && len(args) > 1:
			if args = args[1:]; o.redirect != 0 {
				return o, redis.Error("ERR A client can only redirect to a single other client")
			}
			if o.redirect, err = redis.Integer(args[0]); err != nil {
				return o, err
			}
			if t.engine.Client(uint64(o.redirect)) == nil {
				return o, redis.Error("ERR The client ID you want redirect to does not exist")
			}
		default:
			return o, redis.ErrSyntax
		}
	}
	return o, nil
}

// check refuses options that contradict each other, or those in force for a client that is tracking.
func (o *options) check(current *tracker) error {
	const restart = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.broadcast && len(o.prefixes) > 0:
		return redis.Error("ERR PREFIX option requires BCAST mode to be enabled")
	case current != nil && current.broadcast != o.broadcast:
		return redis.Error("ERR You can't switch BCAST mode on/off" + restart)
	case o.broadcast && (o.optIn || o.optOut):
		return redis.Error("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case o.optIn && o.optOut:
		return redis.Error("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case current != nil && (o.optIn && current.optOut || o.optOut && current.optIn):
		return redis.Error("ERR You can't switch OPTIN/OPTOUT mode" + restart)
	case current != nil:
		return checkPrefixes(o.prefixes, current.prefixes)
	}
	return checkPrefixes(o.prefixes, nil)
}

func checkPrefixes(added, existing []string) error {
	const overlap = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	if len(added)+len(existing) > maxPrefixes {
		return redis.Errorf("A client can track at most %d prefixes", maxPrefixes)
	}
	for i, prefix := range added {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if at := slices.IndexFunc(existing, overlaps); at >= 0 {
			return redis.Errorf(overlap, prefix, "an existing", existing[at])
		}
		if at := slices.IndexFunc(added[i+1:], overlaps); at >= 0 {
			return redis.Errorf(overlap, prefix, "another provided", added[i+1+at])
		}
	}
	return nil
}

func (t *Tracking) tracking(c *engine.Call) error {
	o, err := t.parseOptions(c.Args[3:])
	switch {
	case err != nil:
		return err
	case redis.Is(c.Args[2], "off"):
		t.disable(c.Client)
	case redis.Is(c.Args[2], "on"):
		if err := o.check(t.trackers[c.Client.ID]); err != nil {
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
func (t *Tracking) enable(client *engine.Client, o options) {
	k := t.trackers[client.ID]
	if k == nil {
		k = &tracker{client: client}
		t.trackers[client.ID] = k
	}
	added := o.prefixes
	if o.broadcast && len(added) == 0 {
		added = []string{""}
	}
	o.prefixes = k.prefixes
	k.options, k.brokenRedirect = o, false
	for _, prefix := range added {
		t.joinBroadcast(k, prefix)
	}
	client.Set(engine.IsTracking, true)
}

func (t *Tracking) caching(c *engine.Call) error {
	k := t.trackers[c.Client.ID]
	switch yes, no := redis.Is(c.Args[2], "yes"), redis.Is(c.Args[2], "no"); {
	case k == nil:
		return redis.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !yes && !no:
		return redis.ErrSyntax
	case yes && !k.optIn:
		return redis.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !k.optOut:
		return redis.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	k.caching, k.errorsAtCaching = true, t.engine.Stats.ErrorReplies
	c.OK()
	return nil
}

func (t *Tracking) getRedirect(c *engine.Call) error {
	_, redirect, _ := t.Describe(c.Client)
	c.Int(redirect)
	return nil
}

func (t *Tracking) info(c *engine.Call) error {
	k := t.trackers[c.Client.ID]
	on := k != nil
	if !on {
		k = &tracker{options: options{redirect: -1}}
	}
	c.Map(3)
	c.BulkString("flags")
	mark, count := c.Mark(), 0
	for _, flag := range []struct {
		name string
		set  bool
	}{
		{"on", on}, {"off", !on}, {"bcast", k.broadcast}, {"optin", k.optIn}, {"caching-yes", k.optIn && k.caching},
		{"optout", k.optOut}, {"caching-no", k.optOut && k.caching}, {"noloop", k.noLoop}, {"broken_redirect", k.brokenRedirect},
	} {
		if flag.set {
			c.BulkString(flag.name)
			count++
		}
	}
	c.SetAt(mark, count)
	c.BulkString("redirect")
	c.Int(k.redirect)
	c.BulkString("prefixes")
	c.BulkStrings(slices.Sorted(slices.Values(k.prefixes))...)
	return nil
}
