package gateway

import (
	"fmt"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	day              = 24 * time.Hour
	warnOfExpiryFrom = 14 * day
)

// infoReport keeps INFO told of the transport, and INFO and the log of how long the node's own
// certificates last.
type infoReport struct {
	system    *tree.System
	backend   string
	transport string
	timer     *tree.Timer
	// expires is zero without TLS.
	expires time.Time
}

// follow is called when the certificates have been loaded, so that a file which has been renewed
// but not reloaded does not pass for the one in use.
func (w *infoReport) follow(settings *pb.Settings) {
	before := w.expires
	w.expires = netconf.Expiry(settings)
	if !w.expires.Equal(before) {
		w.report()
	}
}

// report runs again whenever the count of whole days changes.
func (w *infoReport) report() {
	info := &pb.InfoFields{Owner: tree.Gateway, Section: "server"}
	info.Fields = []*pb.InfoField{{Name: "multiplexing_api", Value: w.transport}}
	defer w.system.SendTo(w.backend, info)
	w.timer.Stop()
	if w.expires.IsZero() {
		return
	}
	left, date := time.Until(w.expires), w.expires.UTC().Format(time.RFC3339)
	days := int64(left / day)
	if left < 0 {
		days--
	}
	info.Fields = append(info.Fields,
		&pb.InfoField{Name: "tls_certificate_expires_at", Value: strconv.FormatInt(w.expires.Unix(), 10)},
		&pb.InfoField{Name: "tls_certificate_days_left", Value: strconv.FormatInt(days, 10)},
	)
	const wayOut = "Renew it, then run CONFIG SET tls-cert-file on a server or restart a sentinel, unless tls-auto-reload-interval is set."
	switch {
	case left < 0:
		w.system.Log().Warn(fmt.Sprintf("This node's TLS certificate expired at %s, so clients and other nodes refuse it. %s", date, wayOut))
	case left < warnOfExpiryFrom:
		w.system.Log().Warn(fmt.Sprintf("This node's TLS certificate expires at %s. %s", date, wayOut))
	}
	w.timer.Reset((left%day+day)%day + time.Second)
}
