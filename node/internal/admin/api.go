package admin

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/treeview"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (n *localNode) serveTree(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, struct {
		Time   time.Time        `json:"time"`
		Actors []treeview.Actor `json:"actors"`
	}{time.Now(), treeview.Actors(n.system.Tree())})
}

func (n *localNode) serveInfo(w http.ResponseWriter, r *http.Request) {
	inspected, err := n.inspect(r.Context())
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	writeJSON(w, inspected.info)
}

// ownTarget is how this process reaches its own port under some settings.
type ownTarget struct {
	settings *pb.Settings
	target   dial.Target
}

// seeds starts a survey at this node, over TLS if that is how it talks to the others.
func (n *localNode) seeds() ([]dial.Target, error) {
	settings := n.settings.Load()
	known := n.own.Load()
	if known != nil && known.settings == settings {
		return []dial.Target{known.target}, nil
	}
	target := dial.Target{Host: ownHost(settings.Network.Bind), Port: int(settings.Network.Port)}
	secure := settings.Tls
	if secure.Port != 0 && (target.Port == 0 || secure.Replication || secure.Cluster) {
		config, err := clientTLS(settings)
		if err != nil {
			return nil, err
		}
		target.Port, target.TLS, target.TLSConfig = int(secure.Port), true, config
	}
	if target.Port == 0 || target.Host == "" {
		target.Socket = conf.Resolve(settings, settings.Network.Unixsocket)
	}
	n.own.Store(&ownTarget{settings, target})
	return []dial.Target{target}, nil
}

// clientTLS trusts the node's own certificate if it has no authority, and so talks to no other node.
func clientTLS(settings *pb.Settings) (*tls.Config, error) {
	if settings.Tls.CaCertFile != "" || settings.Tls.CaCertDir != "" {
		return actors.ClientTLS(settings)
	}
	server, err := actors.ServerTLS(settings)
	if err != nil {
		return nil, err
	}
	own := server.Certificates[0].Certificate[0]
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		if !bytes.Equal(state.PeerCertificates[0].Raw, own) {
			return errors.New("its certificate cannot be checked without tls-ca-cert-file")
		}
		return nil
	}}, nil
}

// ownHost prefers loopback, which protected mode lets in.
func ownHost(binds []string) (host string) {
	for _, bind := range binds {
		bind = strings.TrimPrefix(bind, "-")
		switch {
		case bind == "*" || bind == "0.0.0.0":
			return "127.0.0.1"
		case bind == "::*" || bind == "::":
			return "::1"
		case net.ParseIP(bind).IsLoopback():
			return bind
		case host == "":
			host = bind
		}
	}
	return host
}
