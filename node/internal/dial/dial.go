// Package dial connects the tools to a node: addresses, URLs, TLS and authentication.
package dial

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
)

// Timeout bounds connecting, and each step of the greeting.
const Timeout = 5 * time.Second

// Target says where a node is and how to be let in.
type Target struct {
	Host string
	Port int
	// Socket is the path of a Unix socket. It overrides Host and Port.
	Socket   string
	User     string
	Password string
	Database int
	RESP3    bool

	TLS        bool
	ServerName string
	CACert     string
	CACertDir  string
	Cert       string
	Key        string
	// Insecure skips checking the node's certificate.
	Insecure bool
	// TLSConfig, if set, takes the place of the fields above.
	TLSConfig *tls.Config
}

// Address returns HOST:PORT, or the socket's path.
func (t Target) Address() string {
	return cmp.Or(t.Socket, net.JoinHostPort(t.Host, strconv.Itoa(t.Port)))
}

// At returns the target moved to HOST:PORT, HOST, PORT, a socket's path, or a redis://, rediss://
// or unix:// URL. What the address leaves out stays as it was.
func (t Target) At(address string) (Target, error) {
	t.Socket = ""
	if strings.Contains(address, "://") {
		return t.atURL(address)
	}
	if strings.Contains(address, "@") {
		return t, errors.New("an address with credentials must start with redis://")
	}
	if strings.Contains(address, "/") {
		t.Socket = address
		return t, nil
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), ""
		if strings.Trim(address, "0123456789") == "" {
			host, port = "", address
		}
	}
	return t.atHostPort(host, port)
}

func (t Target) atHostPort(host, port string) (Target, error) {
	t.Host = cmp.Or(host, t.Host)
	if port != "" {
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 {
			return t, fmt.Errorf("the port %q is not a number from 1 to 65535", port)
		}
		t.Port = int(number)
	}
	return t, nil
}

func (t Target) atURL(address string) (Target, error) {
	u, err := url.Parse(address)
	if err != nil {
		// The library's message would repeat the password.
		return t, errors.New("the URL is not redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]; percent-encode any punctuation in the password")
	}
	password, named := u.User.Password()
	if named {
		t.User, t.Password = u.User.Username(), password
	} else if u.User != nil {
		t.Password = u.User.Username()
	}
	switch u.Scheme {
	case "unix":
		t.Socket = u.Path
		return t, nil
	case "rediss", "valkeys":
		t.TLS = true
	case "redis", "valkey":
	default:
		return t, fmt.Errorf("the URL's scheme is %q, not redis, rediss or unix", u.Scheme)
	}
	database := strings.TrimPrefix(u.Path, "/")
	if database != "" {
		t.Database, err = strconv.Atoi(database)
		if err != nil {
			return t, errors.New("the URL's path is not a database number")
		}
	}
	return t.atHostPort(u.Hostname(), u.Port())
}

// Connect opens a connection that is authenticated, in the right protocol and on the right database.
func (t Target) Connect(ctx context.Context) (*resp.Client, error) {
	conn, err := t.open(ctx)
	if err != nil {
		failure, ok := errors.AsType[*net.OpError](err)
		if ok {
			err = failure.Err
		}
		return nil, fmt.Errorf("could not connect to %s: %w", t.Address(), err)
	}
	client := resp.NewClient(conn, Timeout)
	for _, command := range t.greeting() {
		_, err := client.Do(command...)
		if err != nil {
			client.Close()
			refusal, ok := errors.AsType[resp.ServerError](err)
			if ok {
				// A node on which AUTH is renamed would repeat the password.
				reason, _, _ := strings.Cut(string(refusal), ", with args")
				err = resp.ServerError(reason)
			}
			return nil, fmt.Errorf("%s failed on %s: %w", command[0], t.Address(), err)
		}
	}
	return client, nil
}

// Ask runs one command on a connection of its own.
func (t Target) Ask(ctx context.Context, command ...string) (resp.Value, error) {
	client, err := t.Connect(ctx)
	if err != nil {
		return resp.Value{}, err
	}
	defer client.Close()
	defer context.AfterFunc(ctx, func() { client.Close() })()
	return client.Do(command...)
}

func (t Target) greeting() (commands [][]string) {
	if t.User != "" {
		commands = append(commands, []string{"AUTH", t.User, t.Password})
	} else if t.Password != "" {
		commands = append(commands, []string{"AUTH", t.Password})
	}
	if t.RESP3 {
		commands = append(commands, []string{"HELLO", "3"})
	}
	if t.Database != 0 {
		commands = append(commands, []string{"SELECT", strconv.Itoa(t.Database)})
	}
	return commands
}

func (t Target) open(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: Timeout}
	if t.Socket != "" {
		return dialer.DialContext(ctx, "unix", t.Socket)
	}
	if !t.TLS {
		return dialer.DialContext(ctx, "tcp", t.Address())
	}
	config, err := t.tlsConfig()
	if err != nil {
		return nil, err
	}
	return (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, "tcp", t.Address())
}

func (t Target) tlsConfig() (*tls.Config, error) {
	if t.TLSConfig != nil {
		return t.TLSConfig, nil
	}
	config := &tls.Config{ServerName: t.ServerName, InsecureSkipVerify: t.Insecure}
	if t.Cert != "" || t.Key != "" {
		certificate, err := t.identity()
		if err != nil {
			return nil, fmt.Errorf("the client certificate: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	if t.Insecure || t.CACert == "" && t.CACertDir == "" {
		return config, nil
	}
	var err error
	config.RootCAs, err = t.authorities()
	if err != nil {
		return nil, err
	}
	if t.ServerName == "" {
		// Redis's tools check a private authority's signature and no name, so the certificates
		// that people have often name no host.
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: config.RootCAs, Intermediates: x509.NewCertPool()}
			for _, certificate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(certificate)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		}
	}
	return config, nil
}

func (t Target) identity() (tls.Certificate, error) {
	certificate, err := os.ReadFile(t.Cert)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := os.ReadFile(cmp.Or(t.Key, t.Cert))
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(conf.PlainText(certificate), conf.PlainText(key))
}

func (t Target) authorities() (*x509.CertPool, error) {
	var files []string
	if t.CACertDir != "" {
		files, _ = filepath.Glob(filepath.Join(t.CACertDir, "*"))
	}
	if t.CACert != "" {
		files = append(files, t.CACert)
	}
	pool, found := x509.NewCertPool(), false
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil && file == t.CACert {
			return nil, err
		}
		found = pool.AppendCertsFromPEM(conf.PlainText(text)) || found
	}
	if !found {
		return nil, fmt.Errorf("no PEM certificate is in %s", cmp.Or(t.CACert, t.CACertDir))
	}
	return pool, nil
}

// Fields reads a reply of names and values in turn.
func Fields(reply resp.Value) map[string]string {
	fields := map[string]string{}
	for i := 0; i+1 < len(reply.Items); i += 2 {
		fields[reply.Items[i].Text] = reply.Items[i+1].Text
	}
	return fields
}

// Pause waits between attempts, and reports whether the context lasted.
func Pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
	return ctx.Err() == nil
}
