package gateway

import (
	"io"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestGateHoldsAReplyAndThoseBehindIt(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		id := c.id()
		f.output(
			&pb.Reply{Connection: id, Data: []byte("+free\r\n")},
			&pb.Reply{Connection: id, Data: []byte("+write\r\n"), Gate: pb.Gate_GATE_WRITES, DependsOn: 5},
			&pb.Reply{Connection: id, Data: []byte("+behind\r\n")},
			&pb.Reply{Connection: id, Data: []byte("+read\r\n"), Gate: pb.Gate_GATE_READS, DependsOn: 7},
		)
		c.expect("free")
		commit := func(writes, reads uint64, held int64) {
			f.system.SendTo("gateway/loop-0", &pb.Output{CommittedForWrites: writes, CommittedForReads: reads})
			// Two rounds later, anything that was wrongly released has been written and reported.
			other := f.connect()
			other.id()
			other.id()
			f.eventually("held bytes reported", func(b *backend) bool { return b.open[id].output == held })
		}
		commit(4, 6, 24)
		commit(9, 0, 7)
		c.expect("write", "behind")
		commit(0, 7, 0)
		c.expect("read")
	})
}

func TestOutputLimitsCountHeldRepliesByClass(t *testing.T) {
	configure := func(f *fixture) {
		f.settings.Network.PubsubOutputLimit = &pb.OutputLimit{HardBytes: 1000}
		f.settings.Network.ReplicaOutputLimit = &pb.OutputLimit{SoftBytes: 1000}
	}
	eachTransport(t, configure, func(f *fixture) {
		reply := "+" + strings.Repeat("v", 1000) + "\r\n"
		hold := func(class pb.ClientClass, paced bool) client {
			c := f.connect()
			f.output(&pb.Reply{
				Connection: c.id(), Data: []byte(reply), Gate: pb.Gate_GATE_WRITES, DependsOn: 1, Paced: paced,
				Profile: &pb.ConnectionProfile{Authenticated: true, ClientClass: class},
			})
			return c
		}
		normal, paced := hold(pb.ClientClass_CLIENT_CLASS_NORMAL, false), hold(pb.ClientClass_CLIENT_CLASS_PUBSUB, true)
		hold(pb.ClientClass_CLIENT_CLASS_PUBSUB, false).expectEnd()
		hold(pb.ClientClass_CLIENT_CLASS_REPLICA, false).expectEnd()
		f.eventually("counted", func(b *backend) bool { return b.counts.OutputLimitDisconnections == 2 })
		f.system.SendTo("gateway/loop-0", &pb.Output{CommittedForWrites: 1})
		normal.expect(reply[1:1001])
		paced.expect(reply[1:1001])
	})
}

func TestDrainedFollowsTheWriteOrTheEnd(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		id := c.id()
		f.output(&pb.Reply{Connection: id, Data: []byte("+sent\r\n"), Notify: "test", Paced: true}, &pb.Reply{Connection: id, Notify: "test"})
		c.expect("sent")
		drained := hear[*pb.Drained](f)
		if drained.Closed || drained.Connection != id || cap(drained.Spare) == 0 {
			f.Fatalf("got %v", drained)
		}
		empty := hear[*pb.Drained](f)
		if empty.Closed {
			f.Fatalf("got %v", empty)
		}
		f.output(
			&pb.Reply{Connection: id, Data: []byte("+dropped\r\n"), Notify: "test"},
			&pb.Reply{Connection: id, Close: pb.Close_CLOSE_NOW},
			&pb.Reply{Connection: id, Data: []byte("+late\r\n"), Notify: "test"},
		)
		c.expectEnd()
		for range 2 {
			if !hear[*pb.Drained](f).Closed {
				f.Fatal("unsent data was reported as written")
			}
		}
		f.eventually("reported closed", func(b *backend) bool { return len(b.open) == 0 })
	})
}

func TestStopWritesWhatIsFreeAndNothingElse(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		id := c.id()
		f.output(
			&pb.Reply{Connection: id, Data: []byte("+free\r\n")},
			&pb.Reply{Connection: id, Data: []byte("+held\r\n"), Gate: pb.Gate_GATE_WRITES, DependsOn: 1},
		)
		f.must(f.system.Stop(tree.Gateway))
		c.expect("free")
		c.expectEnd()
		if f.system.Has("gateway/loop-0") {
			f.Error("the loop outlived the gateway")
		}
	})
}

func TestPanicsLoseNoReplyAndNoClient(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		for i := range 8 {
			c.write(strings.Repeat("ECHO a\r\nECHO b\r\n", 500))
			f.system.SendTo([]string{"gateway/loop-0", tree.Gateway}[i%2], &pb.InjectPanic{})
			passing := f.connect()
			passing.id()
			passing.Close()
			for range 500 {
				c.expect("a", "b")
			}
		}
		f.eventually("restarts shown and clients gone", func(b *backend) bool {
			actors := f.system.Tree().Actors
			return actors[0].Restarts == 4 && actors[1].Restarts == 4 && len(b.open) == 1
		})
	})
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only the epoll transport is free of allocations")
	}
	f := start(t, "auto", nil)
	conn := f.connect().Conn
	value := strings.Repeat("v", 16)
	// More than one read's worth, so that a command is split between rounds.
	request := []byte(strings.Repeat(command("ECHO", value), 1000))
	replies := make([]byte, 1000*len("$16\r\n"+value+"\r\n"))
	allocations := testing.AllocsPerRun(100, func() {
		_, err := conn.Write(request)
		if err == nil {
			_, err = io.ReadFull(conn, replies)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations for each pipeline", allocations)
	}
}

func TestIdleConnectionsAreSmall(t *testing.T) {
	const count = 200
	f := start(t, "auto", nil)
	f.connect().id()
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	for range count {
		conn, err := net.Dial("tcp", address(f.settings.Network.Port))
		f.must(err)
		defer conn.Close()
		_, err = io.WriteString(conn, "ECHO "+strings.Repeat("v", 20000)+"\r\n")
		f.must(err)
		_, err = io.CopyN(io.Discard, conn, 20010)
		f.must(err)
	}
	f.eventually("both ends under 4 KB a connection", func(*backend) bool { return (heap()-before)/count < 4<<10 })
}
