package server

import (
	"fmt"
	"testing"
	"time"
)

func TestTrackingInvalidatesOncePerRead(t *testing.T) {
	s := start(t)
	cache := s.connectResp3()
	cache.Expect("CLIENT TRACKING on\nMGET a b\nEVAL redis.call('get','c') 1 declared")
	s.Expect("MSET a 1 unread 1 declared 1 c 1\nSET a 2")
	cache.Expect(`
		=> [invalidate [a]]
		=> [invalidate [c]]
		SET b own => OK
		=> [invalidate [b]]
		CLIENT TRACKING on NOLOOP
		GET b
		SET b again => OK
		=> (none)`)
	s.Expect("FLUSHALL")
	cache.Expect("=> [invalidate nil]")
}

func TestTrackingOptInAndOut(t *testing.T) {
	s := start(t)
	in, out := s.connectResp3(), s.connectResp3()
	in.Expect("CLIENT TRACKING on OPTIN\nCLIENT CACHING yes\nMULTI\nPTTL a\nGET b\nEXEC\nGET c")
	out.Expect("CLIENT TRACKING on OPTOUT\nCLIENT CACHING no\nGET a\nGET b\nCLIENT CACHING no\nnonsense => (error) ERR...\nGET c")
	s.Expect("MSET a 1 b 1 c 1")
	in.Expect("=> [invalidate [a]]\n=> [invalidate [b]]\n=> (none)")
	out.Expect("=> [invalidate [b]]\n=> [invalidate [c]]\n=> (none)")
}

func TestBroadcastToARedirection(t *testing.T) {
	s := start(t)
	listener, cache := s.Connect(), s.connectResp3()
	listener.Expect("SUBSCRIBE __redis__:invalidate")
	cache.Expect("CLIENT TRACKING on BCAST PREFIX p: NOLOOP REDIRECT 2\nSET p:own v")
	s.Expect("MSET p:1 v other v p:2 v")
	listener.Expect("=> [message __redis__:invalidate [p:1 p:2]]\n=> (none)")
	listener.Disconnect()
	s.Expect("DEL p:1")
	cache.Expect(`
		=> [tracking-redir-broken 2]
		CLIENT TRACKINGINFO => [flags [on bcast noloop broken_redirect] redirect 2 prefixes [p:]]`)
	cache.Disconnect()
	s.contains(s.Do("INFO"), "tracking_clients:0\r", "tracking_total_prefixes:0\r")
}

func TestTrackingTableIsBounded(t *testing.T) {
	s := start(t)
	cache := s.connectResp3()
	cache.Expect("CLIENT TRACKING on")
	for i := range 2500 {
		cache.Expect(fmt.Sprint("GET ", i))
	}
	s.Expect("CONFIG SET tracking-table-max-keys 100")
	s.Advance(time.Millisecond)
	for range 2400 {
		cache.Expect("=> [invalidate [...")
	}
	cache.Expect("=> (none)")

	for range 50 {
		passing := s.connectResp3()
		passing.Expect("CLIENT TRACKING on\nCONFIG SET tracking-table-max-keys 0\nGET popular")
		passing.Disconnect()
	}
	s.contains(s.Do("INFO stats"), "tracking_total_keys:101\r", "tracking_total_items:101\r")
}
