package frontend

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

// maxPrefixBytes bounds the tracking prefixes of one client.
const maxPrefixBytes = 64 << 10

// tracking is what CLIENT TRACKING asked for. Libraries turn it on for every connection, those to
// sentinels too. A sentinel has no keys, so there is never anything to invalidate.
type tracking struct {
	on, broadcast, optIn, optOut, noLoop bool
	redirect                             int64
	prefixes                             []string
}

func (t *tracking) redirection() int64 {
	if !t.on {
		return -1
	}
	return t.redirect
}

func (f *Frontend) trackingCommands() []*Command {
	const flags = "noscript loading stale"
	return []*Command{
		{Name: "tracking", Arity: -3, Flags: flags, Usage: "(ON|OFF) [REDIRECT <id>] [PREFIX <prefix> ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			Summary: "Starts or stops tracking. A sentinel has no keys to invalidate.", Run: f.setTracking},
		{Name: "caching", Arity: 3, Flags: flags, Usage: "(YES|NO)", Summary: "Says whether the next command's keys are tracked.", Run: setCaching},
		{Name: "trackinginfo", Arity: 2, Flags: flags, Summary: "Describes this connection's tracking.", Run: describeTracking},
		{Name: "getredir", Arity: 2, Flags: flags, Summary: "Gives the id that invalidations would go to.", Run: func(c *Call) error {
			c.Int(c.client.tracking.redirection())
			return nil
		}},
	}
}

func (f *Frontend) parseTracking(args []string) (wanted tracking, err error) {
	switches := map[string]*bool{"bcast": &wanted.broadcast, "optin": &wanted.optIn, "optout": &wanted.optOut, "noloop": &wanted.noLoop}
	for ; len(args) > 0; args = args[1:] {
		switch word := strings.ToLower(args[0]); {
		case switches[word] != nil:
			*switches[word] = true
		case word == "prefix" && len(args) > 1:
			args = args[1:]
			wanted.prefixes = append(wanted.prefixes, args[0])
		case word == "redirect" && len(args) > 1:
			args = args[1:]
			id, ok := resp.ParseInt(args[0])
			if !ok {
				return wanted, ErrNotInteger
			}
			if wanted.redirect = id; f.clients[uint64(id)] == nil {
				return wanted, Errorf("The client ID you want redirect to does not exist")
			}
		default:
			return wanted, ErrSyntax
		}
	}
	return wanted, nil
}

func (f *Frontend) setTracking(c *Call) error {
	wanted, err := f.parseTracking(c.Args[3:])
	switch {
	case err != nil:
		return err
	case strings.EqualFold(c.Args[2], "off"):
		wanted = tracking{}
	case !strings.EqualFold(c.Args[2], "on"):
		return ErrSyntax
	case !wanted.broadcast && len(wanted.prefixes) > 0:
		return Errorf("PREFIX option requires BCAST mode to be enabled")
	case wanted.broadcast && (wanted.optIn || wanted.optOut):
		return Errorf("OPTIN and OPTOUT are not compatible with BCAST")
	case wanted.optIn && wanted.optOut:
		return Errorf("You can't specify both OPTIN mode and OPTOUT mode")
	default:
		if wanted.on = true; wanted.broadcast {
			wanted.prefixes = slices.Compact(slices.Sorted(slices.Values(append(wanted.prefixes, c.client.tracking.prefixes...))))
		}
		if sizeOf(wanted.prefixes) > maxPrefixBytes {
			return Errorf("A client's prefixes can take at most %d bytes", maxPrefixBytes)
		}
	}
	c.client.tracking = wanted
	c.OK()
	return nil
}

func setCaching(c *Call) error {
	t := &c.client.tracking
	switch yes, no := strings.EqualFold(c.Args[2], "yes"), strings.EqualFold(c.Args[2], "no"); {
	case !t.on:
		return Errorf("CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !yes && !no:
		return ErrSyntax
	case yes && !t.optIn:
		return Errorf("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.optOut:
		return Errorf("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	c.OK()
	return nil
}

func describeTracking(c *Call) error {
	t := &c.client.tracking
	var flags []string
	for _, flag := range []struct {
		name string
		set  bool
	}{{"on", t.on}, {"off", !t.on}, {"bcast", t.broadcast}, {"optin", t.optIn}, {"optout", t.optOut}, {"noloop", t.noLoop}} {
		if flag.set {
			flags = append(flags, flag.name)
		}
	}
	c.Map(3)
	c.BulkString("flags")
	c.Set(len(flags))
	writeTexts(c.Writer, flags...)
	c.BulkString("redirect")
	c.Int(t.redirection())
	c.BulkString("prefixes")
	c.BulkStrings(t.prefixes...)
	return nil
}
