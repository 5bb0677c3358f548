package server

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestPublishReachesEachKindOfSubscriber(t *testing.T) {
	s := start(t)
	two, three := s.Connect(), s.connectResp3()
	two.Expect(`
		SUBSCRIBE news => [subscribe news 1]
		PSUBSCRIBE n* => [psubscribe n* 2]
		SSUBSCRIBE news => [ssubscribe news 1]
		GET k => (error) ERR Can't execute 'get'...
		PING => [pong ""]`)
	three.Expect("SUBSCRIBE news\nGET k => nil")
	s.Expect("PUBLISH news hi => 3\nSPUBLISH news ho => 1\nPUBSUB NUMSUB news x => [news 2 x 0]\nPUBSUB NUMPAT => 1")
	two.Expect("=> [message news hi]\n=> [pmessage n* news hi]\n=> [smessage news ho]")
	message := three.Next()
	if message.Kind != resp.Push {
		t.Errorf("RESP3 got %c, want a push", message.Kind)
	}
	three.Expect("MULTI\nPUBLISH news own\nPING\nEXEC => [3 PONG]\n=> [message news own]")
	two.Disconnect()
	s.Expect("PUBSUB NUMPAT => 0\nPUBSUB SHARDCHANNELS => []\nPUBSUB CHANNELS n* => [news]")
}

func TestSubscriptionsAgainstAModel(t *testing.T) {
	s, random := start(t), rand.New(rand.NewPCG(1, 2))
	clients := []*enginetest.Client{s.connectResp3(), s.connectResp3(), s.connectResp3(), s.connectResp3()}
	type subscription struct {
		client       int
		prefix, name string
	}
	model := map[subscription]bool{}
	for range 2000 {
		chosen := subscription{random.IntN(len(clients)), []string{"", "p"}[random.IntN(2)], fmt.Sprint(random.IntN(4))}
		model[chosen] = random.IntN(2) == 0
		verb := map[bool]string{true: "subscribe ", false: "unsubscribe "}[model[chosen]]
		clients[chosen.client].Expect(chosen.prefix + verb + chosen.name + " => [" + chosen.prefix + verb + chosen.name + "...")
		channel := fmt.Sprint(random.IntN(4))
		s.Expect("PUBLISH " + channel + " m")
		for i, client := range clients {
			for _, prefix := range []string{"", "p"} {
				if model[subscription{i, prefix, channel}] {
					client.Expect("=> [" + prefix + "message " + channel + "...")
				}
			}
			client.Expect("=> (none)")
		}
	}
}

// streamed returns the last bytes that went to the replication actor.
func (f fixture) streamed() string {
	return string(lastSent[*pb.BacklogAppend](f, tree.Replication).GetData())
}

func TestPublishGoesToReplicasOnly(t *testing.T) {
	s := start(t)
	s.Engine.Effects.Log.Enabled = true
	s.Expect("PUBLISH c m")
	s.contains(s.streamed(), string(resp.AppendCommand(nil, "PUBLISH", "c", "m")))
	if s.Engine.Effects.Log.Offset != 0 {
		t.Error("a message reached the AOF")
	}
}

func TestClusterHearsOfMessagesAndDropsShards(t *testing.T) {
	s := start(t)
	// After the start, so that no command waits for a view of the cluster.
	s.Engine.Settings.Cluster.Enabled = true
	var heard string
	s.hub.Relay = func(kind session.Kind, channel, message []byte) {
		heard += fmt.Sprintf("%d %s %s;", kind, channel, message)
	}
	listener := s.Connect()
	listener.Expect("SSUBSCRIBE lost\nSSUBSCRIBE kept")
	s.hub.DropShardChannels(func(channel string) bool { return channel == "lost" })
	s.hub.Publish(session.Shard, []byte("kept"), []byte("remote"))
	s.Expect("SPUBLISH lost local => 0")
	listener.Expect("=> [sunsubscribe lost 1]\n=> [smessage kept remote]")
	s.lacks(s.streamed(), "SPUBLISH")
	if heard != "2 lost local;" {
		t.Errorf("heard %q", heard)
	}
}

func TestKeyspaceNotifications(t *testing.T) {
	s := start(t)
	listener := s.Connect()
	listener.Expect("PSUBSCRIBE *")
	s.Expect(`
		CONFIG SET notify-keyspace-events A
		SET silent v
		CONFIG SET notify-keyspace-events KEl
		SET silent v
		SELECT 3
		RPUSH l x
		CONFIG SET notify-keyspace-events EAm
		GET missing`)
	listener.Expect(`
		=> [pmessage * __keyspace@3__:l rpush]
		=> [pmessage * __keyevent@3__:rpush l]
		=> [pmessage * __keyevent@3__:keymiss missing]
		=> (none)`)
}

func TestASubscriberOverItsLimitIsDroppedAlone(t *testing.T) {
	s := start(t)
	greedy, modest := s.Connect(), s.Connect()
	greedy.Expect("SUBSCRIBE c\nPSUBSCRIBE *")
	modest.Expect("SUBSCRIBE c")
	s.Expect("MULTI")
	s.Call("CONFIG", "SET", "client-output-buffer-limit", "pubsub 100000 0 0")
	s.Expect("PUBLISH c " + strings.Repeat("x", 30_000) + "\nPUBLISH c " + strings.Repeat("x", 30_000) + "\nPUBLISH c last\nEXEC")
	s.closed(greedy, true)
	s.closed(modest, false)
	s.Expect("PUBSUB NUMSUB c => [c 1]")
}
