package backup_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

var keys = []string{"backup-s3-access-key tester", "backup-s3-secret-key hunter2"}

// interceptor reports whether it has answered a request in the store's place.
type interceptor func(http.ResponseWriter, *http.Request) bool

// store is an S3 server on loopback that knows one access key at a time.
type store struct {
	url         string
	fake        http.Handler
	accessKey   atomic.Value
	interceptor atomic.Value
	requests    atomic.Int64
}

func startStore(t *testing.T) *store {
	backend := s3mem.New()
	must(t, backend.CreateBucket("vault"))
	s := &store{fake: gofakes3.New(backend).Server()}
	s.accessKey.Store("tester")
	s.intercept(nil)
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *store) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	intercept := s.interceptor.Load().(interceptor)
	switch {
	case !strings.Contains(r.Header.Get("Authorization"), fmt.Sprintf("Credential=%s/", s.accessKey.Load())):
		w.WriteHeader(http.StatusForbidden)
	case intercept == nil || !intercept(w, r):
		s.fake.ServeHTTP(w, r)
	}
}

func (s *store) intercept(with interceptor) { s.interceptor.Store(with) }

func (s *store) config(more ...string) []string {
	return append([]string{"backup-s3-endpoint " + s.url, "backup-s3-bucket vault", "backup-s3-prefix team/one"}, more...)
}

// refuse answers the requests of a method, or of any, whose path has some ending.
func refuse(status int, code, method, ending string) interceptor {
	return func(w http.ResponseWriter, r *http.Request) bool {
		if method != "" && r.Method != method || !strings.HasSuffix(r.URL.Path, ending) {
			return false
		}
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>refused</Message></Error>", code)
		return true
	}
}

// cutOff drops the connection after some bytes of the body.
type cutOff struct {
	http.ResponseWriter
	left int
}

func (c *cutOff) Write(data []byte) (int, error) {
	if len(data) <= c.left {
		c.left -= len(data)
		return c.ResponseWriter.Write(data)
	}
	_, _ = c.ResponseWriter.Write(data[:c.left])
	_ = http.NewResponseController(c.ResponseWriter).Flush()
	panic(http.ErrAbortHandler)
}
