package admin

import (
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/status"
)

const (
	maxSessions = 16
	sessionIdle = 30 * time.Second
	// Viewers with the same credentials share a survey that is no older than this.
	freshFor      = 500 * time.Millisecond
	surveyTimeout = 2 * time.Second
)

//go:embed page
var page embed.FS

// groupView serves the page and the routes behind it. It surveys the group over RESP with the
// viewer's own credentials, so it shows nobody more than "understudy status" would.
type groupView struct {
	seeds func() ([]dial.Target, error)
	// challenges is set where nothing else asks the viewer for credentials.
	challenges bool
	lifetime   context.Context
	end        context.CancelFunc

	mu       sync.Mutex
	sessions map[[sha256.Size]byte]*session
}

// session is the connections of one set of credentials.
type session struct {
	expiry *time.Timer

	mu       sync.Mutex
	surveyor *status.Surveyor
	report   *status.Report
	ended    bool
}

// ForGroup serves the page and its API, and nothing else, for a process that is no node itself.
func ForGroup(listener net.Listener, seeds []dial.Target) *Server {
	view := newGroupView(func() ([]dial.Target, error) { return seeds, nil })
	view.challenges = true
	routes := http.NewServeMux()
	view.route(routes)
	return serve(listener, refuseOtherSites("localhost", routes), slog.New(slog.DiscardHandler), view.close)
}

func newGroupView(seeds func() ([]dial.Target, error)) *groupView {
	v := &groupView{seeds: seeds, sessions: map[[sha256.Size]byte]*session{}}
	v.lifetime, v.end = context.WithCancel(context.Background())
	return v
}

func (v *groupView) route(routes *http.ServeMux) {
	routes.HandleFunc("/{file...}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, page, path.Join("page", r.PathValue("file")))
	})
	routes.HandleFunc("/api/v1/status", func(w http.ResponseWriter, r *http.Request) {
		report := v.survey(w, r, freshFor, func(*status.Surveyor) {})
		if report != nil {
			writeJSON(w, report)
		}
	})
	routes.HandleFunc("/api/v1/clients", v.serveClients)
}

func (v *groupView) serveClients(w http.ResponseWriter, r *http.Request) {
	var clients *status.Clients
	var err error
	list := func(surveyor *status.Surveyor) { clients, err = surveyor.Clients(v.lifetime, r.FormValue("node")) }
	switch {
	case v.survey(w, r, sessionIdle, list) == nil:
	case errors.Is(err, status.ErrNoSuchNode):
		http.Error(w, err.Error(), http.StatusNotFound)
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadGateway)
	default:
		writeJSON(w, clients)
	}
}

// survey returns a report after lending out its surveyor, or answers the request and returns nil.
func (v *groupView) survey(w http.ResponseWriter, r *http.Request, maxAge time.Duration, use func(*status.Surveyor)) *status.Report {
	s, err := v.session(loginOf(r))
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		defer s.surveyor.Close()
	}
	if s.report == nil || time.Since(s.report.Time) > maxAge {
		s.report = s.surveyor.Survey(v.lifetime)
	}
	if v.challenges && s.report.Denied() {
		challenge(w)
		return nil
	}
	use(s.surveyor)
	return s.report
}

func (v *groupView) session(given login) (*session, error) {
	seeds, err := v.seeds()
	if err != nil {
		return nil, err
	}
	key := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %p", given.user, given.password, seeds[0].Address(), seeds[0].TLSConfig))
	v.mu.Lock()
	defer v.mu.Unlock()
	known := v.sessions[key]
	if known != nil {
		known.expiry.Reset(sessionIdle)
		return known, nil
	}
	if len(v.sessions) >= maxSessions || v.lifetime.Err() != nil {
		return nil, fmt.Errorf("at most %d sets of credentials may watch within %v", maxSessions, sessionIdle)
	}
	seeds = slices.Clone(seeds)
	for i := range seeds {
		seeds[i].User, seeds[i].Password = given.user, given.password
	}
	s := &session{surveyor: status.NewSurveyor(status.Options{Seeds: seeds, Timeout: surveyTimeout})}
	v.sessions[key] = s
	s.expiry = time.AfterFunc(sessionIdle, func() {
		v.mu.Lock()
		if v.sessions[key] == s {
			delete(v.sessions, key)
		}
		v.mu.Unlock()
		s.end()
	})
	return s, nil
}

func (s *session) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	s.surveyor.Close()
}

func (v *groupView) close() {
	v.end()
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, s := range v.sessions {
		s.expiry.Stop()
		s.end()
	}
}
