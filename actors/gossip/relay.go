package gossip

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"
)

// Under TLS a packet must not travel by UDP, which would check no certificate. A relay is a
// connection that carries packets one way instead. It starts with labelByte and relayMark; then
// come frames of a two-byte length and that many bytes, the first being the sender's address.
const (
	// relayMark stands where a label's length would, which is never zero.
	relayMark     = 0
	relayLifetime = 30 * time.Second
	relayLength   = 256
)

func (t *transport) relay(packet []byte, address string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	queue := t.relays[address]
	if queue == nil {
		queue = make(chan []byte, relayLength)
		t.relays[address] = queue
		go t.writeRelay(address, queue)
	}
	select {
	case queue <- slices.Clone(packet):
	default:
	}
}

func (t *transport) writeRelay(address string, queue chan []byte) {
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.relays, address)
	}()
	conn, err := t.dial(t.lifetime, address)
	if err != nil {
		return
	}
	defer conn.Close()
	// Nothing comes back, so a read returns only when the other end has gone.
	gone := make(chan struct{})
	go func() { _, _ = conn.Read(make([]byte, 1)); close(gone) }()
	// After a partition, a fresh connection is quicker than the old one's retransmissions.
	expired := time.After(relayLifetime / 2)
	data := appendFrame([]byte{labelByte, relayMark}, []byte(t.advertised.String()))
	for {
		_ = conn.SetWriteDeadline(time.Now().Add(streamTimeout))
		_, err := conn.Write(data)
		if err != nil {
			return
		}
		select {
		case packet := <-queue:
			data = appendFrame(data[:0], packet)
		case <-expired:
			return
		case <-gone:
			return
		case <-t.lifetime.Done():
			return
		}
	}
}

func appendFrame(buffer, frame []byte) []byte {
	return append(binary.BigEndian.AppendUint16(buffer, uint16(len(frame))), frame...)
}

func (t *transport) readRelay(conn net.Conn) {
	_ = conn.SetDeadline(time.Now().Add(relayLifetime))
	reader := bufio.NewReader(conn)
	first, err := readFrame(reader)
	if err != nil {
		return
	}
	from, err := netip.ParseAddrPort(string(first))
	for err == nil {
		var packet []byte
		packet, err = readFrame(reader)
		if err == nil {
			t.ingest(packet, net.UDPAddrFromAddrPort(from))
		}
	}
}

func readFrame(reader io.Reader) ([]byte, error) {
	var length uint16
	err := binary.Read(reader, binary.BigEndian, &length)
	if err != nil {
		return nil, err
	}
	frame, err := io.ReadAll(io.LimitReader(reader, int64(length)))
	if err == nil && len(frame) < int(length) {
		err = io.ErrUnexpectedEOF
	}
	return frame, err
}
