package netconf

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/understudy-db/understudy/actors/internal/network"
)

// Dialer opens connections to other nodes.
type Dialer struct {
	// Network is the system's. There is no default, so that no actor can get round it.
	Network network.Network
	// Timeout bounds connecting and the handshake together. Zero means no bound.
	Timeout time.Duration
	// SourceAddress is bind-source-addr. Empty lets the system choose.
	SourceAddress string
	// TLS comes from ClientTLS. Nil means plain TCP.
	TLS *tls.Config
}

// Dial connects to host:port. The context does not affect the connection once it is open.
func (d Dialer) Dial(ctx context.Context, address string) (net.Conn, error) {
	if d.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.Timeout)
		defer cancel()
	}
	var source netip.Addr
	if d.SourceAddress != "" {
		sources, err := d.Network.Lookup(ctx, d.SourceAddress)
		if err != nil {
			return nil, fmt.Errorf("bind-source-addr: %w", err)
		}
		source = network.PreferIPv4(sources)
	}
	conn, err := d.Network.Dial(ctx, source, address)
	if err != nil || d.TLS == nil {
		return conn, err
	}
	return secure(ctx, conn, d.TLS, address)
}

func secure(ctx context.Context, conn net.Conn, config *tls.Config, address string) (net.Conn, error) {
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(address) // it has just been dialled
	}
	secured := tls.Client(conn, config)
	err := secured.HandshakeContext(ctx)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}
