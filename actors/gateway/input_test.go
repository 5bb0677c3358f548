package gateway

import (
	"bytes"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestRepliesMatchRequestsOfAnySizeCutAnywhere(t *testing.T) {
	eachTransport(t, func(f *fixture) { f.settings.Network.GatewayLoops = 2 }, func(f *fixture) {
		var writers sync.WaitGroup
		defer writers.Wait()
		clients, expected := make([]client, 6), make([][]string, 6)
		for seed := range clients {
			random := rand.New(rand.NewPCG(uint64(seed), 1))
			var stream []byte
			for i := range 200 {
				size := random.IntN(1 << random.IntN(18))
				if i == 100 && seed == 0 {
					size = 6 << 20
				}
				value := strings.Repeat(string(rune('a'+i%26)), size)
				stream, expected[seed] = append(stream, command("ECHO", value)...), append(expected[seed], value)
			}
			clients[seed] = f.connect()
			writers.Go(func() {
				for len(stream) > 0 {
					n, err := clients[seed].Conn.Write(stream[:min(len(stream), 1+random.IntN(1<<random.IntN(19)))])
					if err != nil {
						f.Error(err)
						return
					}
					stream = stream[n:]
				}
			})
		}
		for i, c := range clients {
			c.expect(expected[i]...)
			c.Close()
		}
		f.eventually("all reported closed", func(b *backend) bool { return len(b.open) == 0 })
	})
}

func TestCommandWithManyArguments(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		c.write("*200002\r\n$4\r\nECHO\r\n" + strings.Repeat("$1\r\nx\r\n", 200000) + "$4\r\nlast\r\nECHO 'next one'\n")
		c.expect("last", "next one")
	})
}

func TestProtocolErrorComesInTurnAndClosesThatConnectionAlone(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		bad, good := f.connect(), f.connect()
		bad.write("ECHO first\r\n*1\r\n$-5\r\nECHO never\r\n")
		bad.expect("first", "ERR Protocol error: invalid bulk length")
		bad.expectEnd()
		good.id()
	})
}

func TestBlockedClientWithAProtocolErrorIsNoticedLeaving(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		c.id()
		c.write("BLOCK\r\n*x\r\n")
		c.Close()
		f.eventually("reported closed", func(b *backend) bool { return len(b.open) == 0 })
	})
}

func TestUnauthenticatedLimits(t *testing.T) {
	eachTransport(t, func(f *fixture) { f.backend.needPassword = true }, func(f *fixture) {
		large := strings.Repeat("v", 20000)
		c := f.connect()
		c.write(command("AUTH", "user", "secret") + command("ECHO", large))
		c.expect("OK", large)

		for request, problem := range map[string]string{"*11\r\n": "multibulk", "*1\r\n$16385\r\n": "bulk"} {
			c = f.connect()
			c.write("ECHO first\r\n" + request)
			c.expect("first", "ERR Protocol error: unauthenticated "+problem+" length")
			c.expectEnd()
		}
	})
}

func TestQueryBufferIsReportedAndLimited(t *testing.T) {
	eachTransport(t, func(f *fixture) { f.settings.Network.ClientQueryBufferLimit = 1 << 20 }, func(f *fixture) {
		c := f.connect()
		id := c.id()
		c.write("ECHO unfin")
		f.eventually("input reported", func(b *backend) bool { return b.open[id].input == 10 })
		c.write("ished\r\n")
		c.expect("unfinished")
		f.eventually("no input reported", func(b *backend) bool { return b.open[id].input == 0 })

		_ = c.Send("ECHO", strings.Repeat("v", 2<<20)) // may be cut off
		c.expectEnd()
		f.eventually("counted", func(b *backend) bool { return b.counts.InputLimitDisconnections == 1 && len(b.open) == 0 })
	})
}

func TestHalfClosedClientGetsItsReplies(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		c := f.connect()
		c.write("FILL 8000000\r\nECHO last\r\nECHO unfinished")
		f.must(c.Conn.(*net.TCPConn).CloseWrite())
		c.expect(string(make([]byte, 8000000)), "last")
		c.expectEnd()
	})
}

func TestGossipIsTunnelled(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		f.listenAt(tree.Gossip)
		c := f.connect()
		c.write("\xf4")
		first := hear[*pb.TunnelData](f)
		c.write("\n")
		second := hear[*pb.TunnelData](f)
		if !bytes.Equal(append(first.Data, second.Data...), []byte("\xf4\n")) || !first.Local {
			f.Fatalf("got %v and %v", first, second)
		}
		f.output(&pb.Reply{Connection: first.Connection, Data: []byte("+back\r\n"), Close: pb.Close_CLOSE_AFTER_REPLY})
		c.expect("back")
		last := hear[*pb.TunnelData](f)
		if !last.Closed {
			f.Fatalf("got %v, want the end", last)
		}
	})
}
