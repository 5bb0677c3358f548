package admin

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// These requests are made up: nothing is sent.
func TestTheAdminPortIsNoMoreOpenThanTheNode(t *testing.T) {
	const local, remote = "127.0.0.1:1", "192.0.2.1:1"
	open := &pb.Observers{Observers: []*pb.Observer{{User: defaultUser, NoPassword: true}}}
	for _, c := range []struct {
		name       string
		directives []string
		observers  *pb.Observers
		peer       string
		want       int
	}{
		{"before the users are known", nil, nil, local, 503},
		{"no password", nil, open, local, 200},
		{"nobody may look", nil, &pb.Observers{}, local, 401},
		{"protected mode", nil, open, remote, 403},
		{"protected mode off", []string{"protected-mode no"}, open, remote, 200},
		{"certificates are the only way in", []string{"protected-mode no", "port 0", "tls-port 1"}, open, remote, 403},
		{"the same from loopback", []string{"port 0", "tls-port 1"}, open, local, 200},
	} {
		config, err := conf.Load(conf.Source{Arguments: c.directives})
		if err != nil {
			t.Fatal(err)
		}
		var n localNode
		n.settings.Store(config.Settings)
		n.observers.Store(c.observers)
		request, response := httptest.NewRequest(http.MethodGet, "/metrics", nil), httptest.NewRecorder()
		request.RemoteAddr = c.peer
		n.admit(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(response, request)
		if response.Code != c.want {
			t.Errorf("%s: got %d, want %d", c.name, response.Code, c.want)
		}
	}
}
