package netconf

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"
)

// Dialer opens connections to other nodes.
type Dialer struct {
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
	var dialer net.Dialer
	if d.SourceAddress != "" {
		sources, err := net.DefaultResolver.LookupIPAddr(ctx, d.SourceAddress)
		if err != nil {
			return nil, fmt.Errorf("bind-source-addr: %w", err)
		}
		source := sources[0]
		for _, other := range sources {
			if source.IP.To4() == nil && other.IP.To4() != nil {
				source = other
			}
		}
		dialer.LocalAddr = &net.TCPAddr{IP: source.IP, Zone: source.Zone}
	}
	if d.TLS == nil {
		return dialer.DialContext(ctx, "tcp", address)
	}
	return (&tls.Dialer{NetDialer: &dialer, Config: d.TLS}).DialContext(ctx, "tcp", address)
}
