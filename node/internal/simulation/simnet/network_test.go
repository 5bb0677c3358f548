package simnet

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type pair struct {
	network        *Network
	client, server *Stack
	near, far      net.Conn
}

var serverAddress = netip.MustParseAddr("192.0.2.2")

func withPair(t *testing.T, test func(*testing.T, pair)) {
	synctest.Test(t, func(t *testing.T) {
		network := New(rand.New(rand.NewPCG(1, 1)))
		p := pair{network: network, client: network.AddHost("client").NewStack(), server: network.AddHost("server").NewStack()}
		p.client.host.PowerOn(netip.MustParseAddr("192.0.2.1"))
		p.server.host.PowerOn(serverAddress)
		listener, err := p.server.Listen("tcp4", "0.0.0.0:1")
		if err == nil {
			p.near, err = p.client.Dial(t.Context(), netip.Addr{}, "server:1")
		}
		if err == nil {
			p.far, err = listener.Accept()
		}
		if err != nil {
			t.Fatal(err)
		}
		test(t, p)
	})
}

func expectRead(t *testing.T, conn net.Conn, want error) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(10 * time.Second))
	_, err := conn.Read(make([]byte, 1))
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestANarrowLinkDeliversEverythingAtItsRate(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.client.host.SetLink(Link{BytesPerSecond: 1_000_000})
		sent, began := bytes.Repeat([]byte("0123456"), 300_000), time.Now()
		go func() {
			_, _ = p.near.Write(sent)
			p.client.Close()
		}()
		got, err := io.ReadAll(p.far)
		took := time.Since(began)
		if err != nil || !bytes.Equal(got, sent) || took < 2100*time.Millisecond || took > 2300*time.Millisecond {
			t.Fatalf("%d bytes in %v: %v", len(got), took, err)
		}
	})
}

func TestAPartitionOnlyHoldsBytesBack(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.network.Cut(p.server.host, p.client.host)
		_, _ = p.near.Write([]byte("x"))
		expectRead(t, p.far, os.ErrDeadlineExceeded)
		p.network.Heal()
		expectRead(t, p.far, nil)
	})
}

func TestAPowerCutIsSilentUntilTheAddressAnswersAgain(t *testing.T) {
	withPair(t, func(t *testing.T, p pair) {
		p.server.host.PowerOff()
		p.server.Close()
		_, _ = p.near.Write([]byte("x"))
		expectRead(t, p.near, os.ErrDeadlineExceeded)
		p.network.AddHost("stranger").PowerOn(serverAddress)
		expectRead(t, p.near, syscall.ECONNRESET)
		_, err := p.client.Dial(t.Context(), netip.Addr{}, "server:1")
		if !errors.Is(err, syscall.ECONNREFUSED) {
			t.Fatal(err)
		}
	})
}
