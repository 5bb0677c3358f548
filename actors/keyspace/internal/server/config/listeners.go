package config

import (
	"errors"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Every client waits while the gateway is asked, so one that never answers must not be waited for.
const relistenTimeout = 10 * time.Second

// listeners asks the gateway to move its sockets and reload its certificates.
type listeners struct {
	answer *pb.Relistened
}

func newListeners(e *engine.Engine) *listeners {
	l := &listeners{}
	engine.Handle(e, func(answer *pb.Relistened) { l.answer = answer })
	engine.Handle(e, func(*pb.CertificatesReloaded) { e.AnnounceSettings() })
	return l
}

func needsRelisten(directive string, current, next *pb.Settings) bool {
	switch directive {
	case "port":
		return current.Network.Port != next.Network.Port
	case "bind":
		return !slices.Equal(current.Network.Bind, next.Network.Bind)
	case "tls-port":
		return current.Tls.Port != next.Tls.Port
	}
	// Setting a file's name again is how a renewed certificate is loaded.
	return strings.HasPrefix(directive, "tls-") && (next.Tls.Port != 0 || next.Tls.Replication || next.Tls.Cluster)
}

func (l *listeners) relisten(c *engine.Call, settings *pb.Settings) error {
	if !c.CanSuspend() {
		return errors.New("only a client's own command can move the listeners")
	}
	e := c.Engine()
	l.answer = nil
	e.Send(tree.Gateway, &pb.Relisten{Settings: proto.CloneOf(settings), ReplyTo: tree.Keyspace})
	deadline := e.After(relistenTimeout, func() { l.answer = &pb.Relistened{Error: "the gateway did not answer"} })
	defer deadline.Stop()
	c.Await(func() bool { return l.answer != nil })
	if l.answer.Error != "" {
		return errors.New(l.answer.Error)
	}
	return nil
}

// listenFailure gives Redis's words, which scripts match, and then the cause.
func listenFailure(e *engine.Engine, directive string, cause error) error {
	reason := "Unable to update TLS configuration."
	switch directive {
	case "port", "tls-port":
		reason = "Unable to listen on this port."
	case "bind":
		reason = "Failed to bind to specified addresses."
	}
	reason += " Cause: " + cause.Error()
	e.Log.Warn("CONFIG SET " + directive + " failed. " + reason)
	return setFailed(directive, reason)
}
