package session

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ShareObservers tells the actors that answer for a stuck process who may look inside it.
func (s *Sessions) ShareObservers(send func(path string, message proto.Message)) {
	request := s.Request("actor|tree")
	for _, path := range []string{tree.Gateway, tree.Admin} {
		send(path, s.Users.Observers(request))
	}
}

// Request is the access request for a subcommand without arguments, given as "container|name".
func (s *Sessions) Request(name string) *acl.Request {
	id, _ := s.catalog.ID(name)
	return &acl.Request{Command: id, Args: bytes.Split([]byte(name), []byte("|"))}
}

// Observers is the users who may run ACTOR TREE, as one connection can use them.
type Observers struct {
	List []*pb.Observer
	// Protected is set for a remote peer in protected mode.
	Protected bool
}

// Find returns a user who may look inside, or nil. Protected mode keeps remote peers out wherever
// that user, or the default one, has no password.
func (o Observers) Find(user string) *pb.Observer {
	var found *pb.Observer
	for _, observer := range o.List {
		if observer.User == user {
			found = observer
		}
		concerned := observer.User == user || observer.User == acl.DefaultUser
		if o.Protected && concerned && observer.NoPassword {
			return nil
		}
	}
	return found
}

// LogInObserver judges an AUTH as Sessions.Auth would. It returns the user, or the error to reply
// with, or neither if only the role can tell.
func (o Observers) LogInObserver(args [][]byte) (user string, err error) {
	given, ok := parseCredentials(args)
	observer := o.Find(given.user)
	switch {
	case !ok || observer == nil:
		return "", nil
	case given.unnamed && observer.NoPassword:
		return "", errNoPassword
	case observer.NoPassword || hasPassword(observer, given.password):
		return given.user, nil
	}
	denial := acl.Denial{Reason: acl.DeniedAuth}
	return "", redis.Error(denial.Reply())
}

func hasPassword(observer *pb.Observer, password []byte) bool {
	hash := sha256.Sum256(password)
	return slices.ContainsFunc(observer.PasswordSha256, func(known []byte) bool { return subtle.ConstantTimeCompare(known, hash[:]) == 1 })
}

// RecordRefusedLogin puts a failed login on the admin port into ACL LOG and its counters.
func (s *Sessions) RecordRefusedLogin(refused *pb.LoginRefused) {
	client := fmt.Sprintf("id=0 addr=%s laddr=%s name=admin-port", refused.RemoteAddress, refused.LocalAddress)
	s.Denials.Counts[acl.DeniedAuth] += refused.Unreported
	s.Denials.Add(&acl.Denial{Reason: acl.DeniedAuth, User: refused.User, Object: "AUTH"}, "toplevel", client, s.host.NowMs())
}

// PasswordHashes returns those of the client's user.
func (c *Client) PasswordHashes() [][]byte {
	if c.user == nil {
		return nil
	}
	return c.user.PasswordHashes()
}
