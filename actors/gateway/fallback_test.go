package gateway

import (
	"crypto/sha256"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/observe"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func observerWithPassword(user, password string) *pb.Observer {
	hash := sha256.Sum256([]byte(password))
	return &pb.Observer{User: user, PasswordSha256: [][]byte{hash[:]}}
}

func (c client) expectBusyBackend() {
	c.f.Helper()
	actors, err := observe.ReadTree(c.next())
	c.f.must(err)
	for _, status := range actors.Actors {
		if status.Path == tree.Sentinel && status.State == "busy" {
			return
		}
	}
	c.f.Fatalf("no busy backend in %v", actors)
}

func TestGatewayAnswersForAStuckBackend(t *testing.T) {
	eachTransport(t, func(f *fixture) { f.backend.needPassword = true }, func(f *fixture) {
		observers := []*pb.Observer{observerWithPassword("default", "other"), observerWithPassword("ops", "top secret")}
		f.system.SendTo(tree.Gateway, &pb.Observers{Observers: observers})
		culprit, blocked, operator, application := f.connect(), f.connect(), f.connect(), f.connect()
		blocked.write("AUTH ops x\r\nBLOCK\r\n")
		operator.write("AUTH ops x\r\n")
		application.write("AUTH application x\r\n")
		for _, c := range []client{blocked, operator, application} {
			c.expect("OK")
		}
		culprit.write("HANG\r\n")
		<-f.backend.hung
		for _, c := range []client{culprit, blocked, operator, application} {
			c.write("ACTOR TREE\r\n")
		}
		operator.expectBusyBackend()

		fresh := f.connect()
		fresh.write("ACTOR TREE\r\nAUTH ops wrong\r\nAUTH ops 'top secret'\r\nactor tree\r\nECHO \"la\\x74er\"\r\nACTOR TREE\r\n")
		fresh.expect("NOAUTH Authentication required.", "WRONGPASS invalid username-password pair or user is disabled.", "OK")
		fresh.expectBusyBackend()

		f.backend.resume <- struct{}{}
		culprit.expect("OK", "BACKEND")
		blocked.expect("BACKEND")
		application.expect("BACKEND")
		fresh.expect("later", "BACKEND")
		id := fresh.id()
		f.eventually("the backend learnt of the login", func(b *backend) bool { return b.open[id].logins == 1 })
	})
}

func TestGatewayAnswersWhenTheBackendIsStuckOnSomethingElse(t *testing.T) {
	eachTransport(t, nil, func(f *fixture) {
		f.system.SendTo(tree.Gateway, &pb.Observers{Observers: []*pb.Observer{{User: "default", NoPassword: true}}})
		c := f.connect()
		c.id()
		f.system.SendTo(tree.Sentinel, &pb.Start{})
		f.eventually("the backend is stuck", func(*backend) bool { return f.system.Tree().Actors[2].BusyForUs > 10000 })
		c.write(command("ACTOR", "TREE"))
		c.expectBusyBackend()
	})
}

func TestWhoIsAnswered(t *testing.T) {
	open := &pb.Observers{Observers: []*pb.Observer{{User: "default", NoPassword: true}, observerWithPassword("ops", "secret")}}
	guarded := &pb.Observers{Observers: open.Observers[1:]}
	for _, test := range []struct {
		name, request              string
		observers                  *pb.Observers
		local, protected, answered bool
	}{
		{"before any list", "ACTOR TREE\n", nil, true, false, false},
		{"local in protected mode", "ACTOR TREE\n", open, true, true, true},
		{"remote in protected mode", "ACTOR TREE\n", open, false, true, false},
		{"remote login in protected mode", "AUTH ops secret\n", open, false, true, false},
		{"remote without protected mode", "ACTOR TREE\n", open, false, false, true},
		{"remote login with passwords set", "AUTH ops secret\n", guarded, false, true, true},
		{"default user is no observer", "ACTOR TREE\n", guarded, true, true, false},
	} {
		l := &loop{system: tree.New(nil, nil), shared: &shared{}, settings: &pb.Settings{Security: &pb.SecuritySettings{ProtectedMode: test.protected}}}
		l.shared.observers.Store(test.observers)
		args, _, _ := new(resp.Parser).Parse([]byte(test.request), nil)
		got := l.answer(&connection{local: test.local}, args, &resp.Writer{})
		if got != test.answered {
			t.Errorf("%s: answered is %v", test.name, got)
		}
	}
}
