package admin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/dial"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A backend that has been on one message for this long is not waited for.
	stuckAfter = time.Second
	// inspectPatience bounds the wait for one that is working through its mailbox.
	inspectPatience = 2 * time.Second
)

// localNode is the admin actor, and the handlers' view of the process. The handlers never wait on
// the actor's mailbox, and a restart reuses the value.
type localNode struct {
	system    *actors.System
	backend   string
	settings  atomic.Pointer[pb.Settings]
	observers atomic.Pointer[pb.Observers]
	identity  atomic.Pointer[tls.Config]
	own       atomic.Pointer[ownTarget]

	unreportedRefusals atomic.Int64

	mu sync.Mutex
	// Requests share one question, so a stuck backend's mailbox does not grow.
	asked *inspection
}

type inspection struct {
	answered chan struct{}
	info     dial.Info
	busy     bool
}

// ForNode spawns the admin actor and serves admin-port. The backend is the actor that runs commands.
func ForNode(system *actors.System, settings *pb.Settings, backend string) (*Server, error) {
	n := &localNode{system: system, backend: backend}
	n.settings.Store(settings)
	listener, err := n.listen(settings)
	if err != nil {
		return nil, fmt.Errorf("admin-port: %w", err)
	}
	_, err = system.Spawn(actors.Spec{Name: actors.AdminPath, New: func() actor.Actor { return n }})
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	url := "http://" + listener.Addr().String()
	if settings.Process.AdminTls {
		url = "https://" + listener.Addr().String()
	}
	system.SetDetail(actors.AdminPath, url)
	system.Log().Info("The admin port is at " + url)

	private, view := http.NewServeMux(), newGroupView(n.seeds)
	view.route(private)
	private.HandleFunc("/api/v1/tree", n.serveTree)
	private.HandleFunc("/api/v1/info", n.serveInfo)
	private.Handle("/metrics", n.metrics())
	private.HandleFunc("/debug/pprof/{name...}", serveProfile)
	routes := http.NewServeMux()
	routes.HandleFunc("/healthz", probe(n.health))
	routes.HandleFunc("/readyz", probe(n.readiness))
	routes.Handle("/", refuseOtherSites(settings.Process.AdminBind, n.admit(private)))
	return serve(listener, routes, system.Log(), view.close), nil
}

func (n *localNode) listen(settings *pb.Settings) (net.Listener, error) {
	host, network := settings.Process.AdminBind, "tcp4"
	switch host {
	case "":
		return nil, errors.New("admin-bind is empty; 0.0.0.0 means every interface")
	case "*":
		host = "0.0.0.0"
	case "::*":
		host = "::"
	}
	if strings.Contains(host, ":") {
		network = "tcp"
	}
	err := n.loadIdentity(settings)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen(network, net.JoinHostPort(host, strconv.FormatInt(settings.Process.AdminPort, 10)))
	if err != nil || !settings.Process.AdminTls {
		return listener, err
	}
	current := func(*tls.ClientHelloInfo) (*tls.Config, error) { return n.identity.Load(), nil }
	return tls.NewListener(listener, &tls.Config{GetConfigForClient: current}), nil
}

func (n *localNode) loadIdentity(settings *pb.Settings) error {
	if !settings.Process.AdminTls {
		return nil
	}
	config, err := actors.ServerTLS(settings)
	if err != nil {
		return fmt.Errorf("admin-tls: %w", err)
	}
	// Probes bring no certificate. The other routes check for one.
	if config.ClientAuth == tls.RequireAndVerifyClientCert {
		config.ClientAuth = tls.VerifyClientCertIfGiven
	}
	n.identity.Store(config)
	return nil
}

func (n *localNode) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.Observers:
		n.observers.Store(message)
	case *pb.Reconfigure:
		n.settings.Store(message.Settings)
		err := n.loadIdentity(message.Settings)
		if err != nil {
			n.system.Log().Warn("The admin port keeps its certificates: " + err.Error())
		}
	case *pb.Inspection:
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.asked != nil {
			n.asked.info, n.asked.busy = dial.ParseInfo(message.Info), message.Busy
			close(n.asked.answered)
			n.asked = nil
		}
	}
}

// inspect returns what the backend says of itself, or why it says nothing.
func (n *localNode) inspect(ctx context.Context) (*inspection, error) {
	n.mu.Lock()
	if n.asked == nil {
		n.asked = &inspection{answered: make(chan struct{})}
		n.system.SendTo(n.backend, &pb.Inspect{})
	}
	asked := n.asked
	n.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, inspectPatience)
	defer cancel()
	for {
		err := n.stuckFor(stuckAfter)
		if err != nil {
			return nil, err
		}
		select {
		case <-asked.answered:
			return asked, nil
		case <-ctx.Done():
			return nil, fmt.Errorf("the %s did not answer in %v", n.backend, inspectPatience)
		case <-time.After(stuckAfter / 10):
		}
	}
}

// stuckFor returns an error if the backend has been on one message for at least so long.
func (n *localNode) stuckFor(limit time.Duration) error {
	for _, status := range n.system.Tree().Actors {
		busy := time.Duration(status.BusyForUs) * time.Microsecond
		if status.Path == n.backend && busy >= limit {
			return fmt.Errorf("the %s has been on one message for %v", n.backend, busy.Round(100*time.Millisecond))
		}
	}
	return nil
}
