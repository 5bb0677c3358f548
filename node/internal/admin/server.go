// Package admin is the read-only HTTP server behind admin-port: probes, metrics, profiles, a JSON
// API and the live page.
//
// It must answer while the keyspace does not, so it reads the actor table directly and bounds every
// question to a node. What it shows of other nodes it asks with the viewer's credentials, never its own.
package admin

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	maxConnections = 256
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	idleTimeout    = time.Minute
	// The longest profile must fit.
	writeTimeout = maxProfileTime + 30*time.Second

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

// Server is a running admin server.
type Server struct {
	http    *http.Server
	served  chan struct{}
	release func()
}

// serve answers on the listener until Close, which then calls release.
func serve(listener net.Listener, routes http.Handler, log *slog.Logger, release func()) *Server {
	s := &Server{served: make(chan struct{}), release: release, http: &http.Server{
		Handler: readOnly(routes), ConnState: limitConnections(), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		// Anyone who reaches the port can cause these lines.
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}}
	go func() {
		defer close(s.served)
		err := s.http.Serve(listener)
		if !errors.Is(err, http.ErrServerClosed) {
			log.Warn("The admin port stopped accepting connections: " + err.Error())
		}
	}()
	return s
}

// Close ends every connection, and stops listening.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.served
	s.release()
	return err
}

// limitConnections keeps this port from using up the file descriptors that clients need. The
// connection that has waited longest for a request makes room, so idle ones cannot lock a probe out.
func limitConnections() func(net.Conn, http.ConnState) {
	var mu sync.Mutex
	waitingSince, open := map[net.Conn]time.Time{}, 0
	return func(conn net.Conn, state http.ConnState) {
		mu.Lock()
		defer mu.Unlock()
		delete(waitingSince, conn)
		switch state {
		case http.StateIdle:
			waitingSince[conn] = time.Now()
		case http.StateClosed, http.StateHijacked:
			open--
		case http.StateNew:
			waitingSince[conn] = time.Now()
			open++
			if open <= maxConnections {
				return
			}
			oldest := conn
			for other, since := range waitingSince {
				if since.Before(waitingSince[oldest]) {
					oldest = other
				}
			}
			delete(waitingSince, oldest)
			go oldest.Close() // closing TLS writes, and may wait
		}
	}
}

func readOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-store")
		if r.ContentLength != 0 {
			// Otherwise the server would wait for the body before it answers.
			header.Set("Connection", "close")
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTimeout)) // it fails only once closed
		}
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			header.Set("Allow", "GET, HEAD")
			http.Error(w, "the admin port is read-only", http.StatusMethodNotAllowed)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // it fails only if the client has gone
}
