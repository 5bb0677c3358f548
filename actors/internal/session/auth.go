package session

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
)

const (
	// ErrNoAuth answers a client that has yet to log in.
	ErrNoAuth = redis.Error("NOAUTH Authentication required.")

	errNoPassword = redis.Error("ERR AUTH <password> called without any password configured for the default user. " +
		"Are you sure your configuration is correct?")
)

// credentials is the arguments of AUTH.
type credentials struct {
	user     string
	password []byte
	// unnamed says that the user was left out, and so is the default one.
	unnamed bool
}

func parseCredentials(args [][]byte) (credentials, bool) {
	switch len(args) {
	case 2:
		return credentials{user: acl.DefaultUser, password: args[1], unnamed: true}, true
	case 3:
		return credentials{user: string(args[1]), password: args[2]}, true
	}
	return credentials{}, false
}

// Auth is AUTH.
func (s *Sessions) Auth(c Call) error {
	for i := 1; i < len(c.Args); i++ {
		c.Redact(i)
	}
	given, ok := parseCredentials(c.Args)
	switch {
	case !ok:
		return redis.ErrSyntax
	case given.unnamed && s.Users.Default().NoPassword():
		return errNoPassword
	}
	err := s.logIn(c, given)
	if err != nil {
		return err
	}
	c.OK()
	return nil
}

func (s *Sessions) logIn(c Call, given credentials) error {
	user := s.Users.Authenticate(given.user, given.password)
	if user == nil {
		denial := &acl.Denial{Reason: acl.DeniedAuth, User: given.user, Object: s.failedLogin(c)}
		s.Record(c, denial)
		return redis.Error(denial.Reply())
	}
	c.Client.become(user, true)
	return nil
}

// logInByCertificate follows tls-auth-clients-user. A certificate that names no user who may log in leaves the
// client as any other.
func (s *Sessions) logInByCertificate(client *Client) {
	var names []string
	switch field := s.host.Settings().Tls.AuthClientsUser; {
	case field == "CN" && client.Peer.CertificateName != "":
		names = []string{client.Peer.CertificateName}
	case field == "URI":
		names = client.Peer.CertificateUris
	}
	for _, name := range names {
		user := s.Users.Get(name)
		if user != nil && user.Enabled() {
			client.become(user, true)
			return
		}
	}
	if len(names) > 0 {
		s.Denials.Add(&acl.Denial{Reason: acl.DeniedCertificate, User: names[0]}, "toplevel", s.Describe(client, nil), s.host.NowMs())
	}
}

// failedLogin is the object of a failed login in ACL LOG.
func (s *Sessions) failedLogin(c Call) string {
	if s.inSentinel() {
		return "AUTH"
	}
	return string(c.Args[0])
}

func (s *Sessions) logOut(client *Client) {
	client.become(s.Users.Default(), s.Users.Default().Open())
}

func (c *Client) become(user *acl.User, authenticated bool) {
	c.user, c.User = user, user.Name()
	c.Set(Authenticated, authenticated)
}

// CheckAuthenticated refuses a command with these flags to a client that has yet to log in.
func (s *Sessions) CheckAuthenticated(client *Client, flags redis.Flags) error {
	switch {
	case client.Has(Authenticated):
	case s.Users.Default().Open():
		// The password was removed after the client connected.
		client.Set(Authenticated, true)
	case flags&redis.NoAuth == 0:
		return ErrNoAuth
	}
	return nil
}
