package actors

import (
	"crypto/tls"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ServerTLS reads the certificates with which a node accepts connections.
func ServerTLS(settings *pb.Settings) (*tls.Config, error) {
	return netconf.ServerTLS(settings.GetTls(), settings.GetProcess().GetDir())
}

// ClientTLS reads the certificates with which a node connects to others.
func ClientTLS(settings *pb.Settings) (*tls.Config, error) {
	return netconf.ClientTLS(settings.GetTls(), settings.GetProcess().GetDir())
}
