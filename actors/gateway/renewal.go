package gateway

import (
	"crypto/sha256"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// renewalWatch looks at the TLS files every tls-auto-reload-interval.
type renewalWatch struct {
	timer *tree.Timer
	// loaded is the fingerprint of the files in use. It is zero until the first look, which therefore reloads.
	loaded [sha256.Size]byte
}

func (w *renewalWatch) follow(settings *pb.Settings) {
	w.timer.Stop()
	seconds := settings.Tls.GetAutoReloadInterval()
	if seconds > 0 && settings.Tls.GetCertFile() != "" {
		w.timer.Reset(time.Duration(seconds) * time.Second)
	}
}

// reloadIfRenewed keeps the certificates in use while the files do not load, as when only one of a pair is new.
func (g *gateway) reloadIfRenewed() {
	settings := g.acceptor.settings
	defer g.renewal.follow(settings)
	found := netconf.Fingerprint(settings)
	if found == g.renewal.loaded || g.relisten(proto.CloneOf(settings)).Error != "" {
		return
	}
	g.renewal.loaded = found
	g.system.SendTo(g.shared.backendPath, &pb.CertificatesReloaded{})
	g.system.Log().Info("Read the TLS files again, as tls-auto-reload-interval asks. New connections use them.")
}
