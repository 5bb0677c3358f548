package gateway

import (
	"bytes"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/netconf/netconftest"
	"github.com/understudy-db/understudy/actors/internal/network"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestAnEndThatComesWithTheLastCommandIsNoticed(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		for i := range 100 {
			c := f.connect()
			c.id()
			// Every other one ends with a reset.
			f.must(c.Conn.(*net.TCPConn).SetLinger(i%2 - 1))
			c.write("BLOCK\r\n")
			c.Conn.Close()
		}
		f.eventually("all are closed", func(b *backend) bool { return len(b.open) == 0 })
	})
}

func TestInputKeepsItsOrderWhileTheBackendKeepsTheLoop(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		// More clients than a ring has buffers or room for requests.
		culprit, clients := f.connect(), make([]client, 300)
		for i := range clients {
			clients[i] = f.connect()
		}
		witness := clients[0].id()
		for turn := range 3 {
			value := func(i int) string { return strings.Repeat(strconv.Itoa(i+turn), 1+i*i%5000) }
			for i, c := range clients {
				c.write(command("ECHO", value(i))[:9])
			}
			culprit.write("HANG\r\n")
			<-f.backend.hung
			for i, c := range clients[1:] {
				c.write(command("ECHO", value(i+1))[9:] + "ECHO next\r\n")
			}
			// Only a stand-in can write this.
			f.output(&pb.Reply{Connection: witness, Data: []byte("+meanwhile\r\n")})
			clients[0].expect("meanwhile")
			clients[0].write(command("ECHO", value(0))[9:] + "ECHO next\r\n")
			f.backend.resume <- struct{}{}
			culprit.expect("OK")
			for i, c := range clients {
				c.expect(value(i), "next")
			}
		}
	})
}

func TestTLSSurvivesAClientThatReadsLate(t *testing.T) {
	eachTransport(t, func(f *fixture) { f.settings.Tls = netconftest.Settings(f) }, func(f *fixture) {
		config, err := netconf.ClientTLS(f.settings.Tls, "")
		f.must(err)
		c := f.wrap(netconf.Dialer{Network: network.OS, TLS: config, Timeout: patience}.Dial(f.Context(), address(f.settings.Tls.Port)))
		const size = 16 << 20
		id := c.id()
		c.write("FILL " + strconv.Itoa(size) + "\r\nECHO after\r\n")
		f.eventually("output piles up", func(b *backend) bool { return b.open[id].output > 0 })
		c.expect(string(bytes.Repeat([]byte{0}, size)), "after")
		c.write("*x\r\n")
		c.next()
		c.expectEnd()
	})
}

func TestALoopGathersOnlyAmongManyActiveConnections(t *testing.T) {
	for active, want := range map[int]int{1: 1, crowdFrom - 1: 1, 30: 10, 1000: maxGathered} {
		var w crowd
		w.worthAwaiting(crowdWindow)
		connections := make([]connection, active)
		for i := range 3 * active {
			w.note(&connections[i%active])
		}
		got := w.worthAwaiting(2 * crowdWindow)
		if got != want {
			t.Errorf("%d active connections: waits for %d, want %d", active, got, want)
		}
		if w.worthAwaiting(time.Second) != 1 {
			t.Errorf("%d connections that have gone quiet are still waited for", active)
		}
	}
}

func TestReleasedClientsAreAwaitedNoLongerThanTheirCommitTook(t *testing.T) {
	const us = time.Microsecond
	for _, c := range []struct {
		clients          int
		took, gatherTime time.Duration
		want             wakeRule
	}{
		{20, 300 * us, 100 * us, wakeRule{15, 300 * us, true}},
		{20, time.Second, 100 * us, wakeRule{15, time.Millisecond, true}},
		{3, time.Second, 100 * us, wakeRule{}},
		{20, 10 * us, 100 * us, wakeRule{}},
		{20, time.Second, 0, wakeRule{}},
	} {
		var r returning
		r.release(c.clients, c.took, c.gatherTime)
		if r.until != c.want {
			t.Errorf("%+v: got %+v", c, r.until)
		}
	}
}
