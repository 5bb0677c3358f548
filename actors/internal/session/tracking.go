package session

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

// Tracking is what CLIENT TRACKING asked for. Which keys a client holds is the keyspace's business.
type Tracking struct {
	Broadcast, OptIn, OptOut, NoLoop bool
	Redirect                         int64
	Prefixes                         []string
	BrokenRedirect                   bool
	// Caching is set from CLIENT CACHING to the end of the next command or transaction.
	Caching bool
}

// ParseTracking reads the options of CLIENT TRACKING.
func (s *Sessions) ParseTracking(args [][]byte) (o Tracking, err error) {
	switches := map[string]*bool{"bcast": &o.Broadcast, "optin": &o.OptIn, "optout": &o.OptOut, "noloop": &o.NoLoop}
	for ; len(args) > 0; args = args[1:] {
		switch word := strings.ToLower(string(args[0])); {
		case switches[word] != nil:
			*switches[word] = true
		case word == "prefix" && len(args) > 1:
			args = args[1:]
			o.Prefixes = append(o.Prefixes, string(args[0]))
		case word == "redirect" && len(args) > 1:
			args = args[1:]
			if o.Redirect != 0 {
				return o, redis.Error("ERR A client can only redirect to a single other client")
			}
			o.Redirect, err = redis.Integer(args[0])
			if err != nil {
				return o, err
			}
			if s.host.Client(uint64(o.Redirect)) == nil {
				return o, redis.Error("ERR The client ID you want redirect to does not exist")
			}
		default:
			return o, redis.ErrSyntax
		}
	}
	return o, nil
}

// Check refuses options that contradict each other, or those in force, which may be nil.
func (o *Tracking) Check(current *Tracking) error {
	const restart = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.Broadcast && len(o.Prefixes) > 0:
		return redis.Error("ERR PREFIX option requires BCAST mode to be enabled")
	case current != nil && current.Broadcast != o.Broadcast:
		return redis.Error("ERR You can't switch BCAST mode on/off" + restart)
	case o.Broadcast && (o.OptIn || o.OptOut):
		return redis.Error("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case o.OptIn && o.OptOut:
		return redis.Error("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case current != nil && (o.OptIn && current.OptOut || o.OptOut && current.OptIn):
		return redis.Error("ERR You can't switch OPTIN/OPTOUT mode" + restart)
	}
	return nil
}

// CheckCaching checks the argument of CLIENT CACHING. Nil options are those of a client that is not tracking.
func (o *Tracking) CheckCaching(arg []byte) error {
	yes, no := redis.Is(arg, "yes"), redis.Is(arg, "no")
	switch {
	case o == nil:
		return redis.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !yes && !no:
		return redis.ErrSyntax
	case yes && !o.OptIn:
		return redis.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !o.OptOut:
		return redis.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	return nil
}

// Redirection is the reply to CLIENT GETREDIR. The options may be nil.
func (o *Tracking) Redirection() int64 {
	if o == nil {
		return -1
	}
	return o.Redirect
}

// Write answers CLIENT TRACKINGINFO. The options may be nil.
func (o *Tracking) Write(w *resp.Writer) {
	on, redirect := o != nil, o.Redirection()
	if !on {
		o = &Tracking{}
	}
	w.Map(3)
	w.BulkString("flags")
	mark, count := w.Mark(), 0
	flag := func(name string, set bool) {
		if set {
			w.BulkString(name)
			count++
		}
	}
	flag("on", on)
	flag("off", !on)
	flag("bcast", o.Broadcast)
	flag("optin", o.OptIn)
	flag("caching-yes", o.OptIn && o.Caching)
	flag("optout", o.OptOut)
	flag("caching-no", o.OptOut && o.Caching)
	flag("noloop", o.NoLoop)
	flag("broken_redirect", o.BrokenRedirect)
	w.SetAt(mark, count)
	w.BulkString("redirect")
	w.Int(redirect)
	w.BulkString("prefixes")
	w.BulkStrings(slices.Sorted(slices.Values(o.Prefixes))...)
}
