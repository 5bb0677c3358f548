package admin

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const defaultUser = "default"

// login is the credentials of a request. An empty user is the default one.
type login struct{ user, password string }

func loginOf(r *http.Request) login {
	token, found := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if found {
		return login{password: token}
	}
	user, password, _ := r.BasicAuth()
	if user == defaultUser {
		user = ""
	}
	return login{user, password}
}

func challenge(w http.ResponseWriter) {
	w.Header().Set("WWW-Authenticate", `Basic realm="Understudy", charset="UTF-8"`)
	http.Error(w, "give the name and password of a user who may run ACTOR TREE; for requirepass the name is 'default'", http.StatusUnauthorized)
}

// refuseOtherSites keeps other sites' pages from using a visitor's browser to reach this port.
func refuseOtherSites(boundTo string, next http.Handler) http.Handler {
	machine, _ := os.Hostname() // empty if unknown
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
		site, followsLink := r.Header.Get("Sec-Fetch-Site"), r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Mode") == "navigate"
		switch {
		// A site can point its own name at loopback, but cannot pass for it over TLS.
		case r.TLS == nil && local != nil && isLoopback(local.String()) && !isOwnName(r.Host, boundTo, machine):
			http.Error(w, "on loopback the Host header must be an IP address, localhost or this machine's name", http.StatusForbidden)
		case (site == "cross-site" || site == "same-site") && !followsLink:
			http.Error(w, "requests from other sites are refused", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func isOwnName(host string, names ...string) bool {
	name, _, err := net.SplitHostPort(host)
	if err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.Trim(host, "[]"), ".")
	_, err = netip.ParseAddr(host)
	return err == nil || slices.ContainsFunc(append(names, "localhost"), func(name string) bool { return strings.EqualFold(name, host) })
}

func isLoopback(address string) bool {
	parsed, err := netip.ParseAddrPort(address)
	return err == nil && parsed.Addr().Unmap().IsLoopback()
}

// admit lets in those whom the node's own port would let run ACTOR TREE.
func (n *localNode) admit(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		observers, settings, given := n.observers.Load(), n.settings.Load(), loginOf(r)
		user, remote := findObserver(observers, cmp.Or(given.user, defaultUser)), !isLoopback(r.RemoteAddr)
		certified := r.TLS != nil && len(r.TLS.VerifiedChains) > 0
		switch {
		case observers == nil:
			http.Error(w, "the node is starting", http.StatusServiceUnavailable)
		case !certified && needsCertificate(settings, remote):
			http.Error(w, "this node demands a client certificate, which needs admin-tls yes", http.StatusForbidden)
		case remote && settings.Security.ProtectedMode && (user.GetNoPassword() || findObserver(observers, defaultUser).GetNoPassword()):
			http.Error(w, "protected mode allows only loopback until a password is set", http.StatusForbidden)
		case !user.GetNoPassword() && (r.Header.Get("Authorization") == "" || !hasPassword(user, given.password)):
			n.reportRefusal(r, cmp.Or(given.user, defaultUser))
			challenge(w)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// reportRefusal passes over a request without credentials, which is how a browser begins. While the
// backend is stuck it only counts, so that guesses cannot fill a mailbox.
func (n *localNode) reportRefusal(r *http.Request, user string) {
	if r.Header.Get("Authorization") == "" {
		return
	}
	if n.stuckFor(stuckAfter) != nil {
		n.unreportedRefusals.Add(1)
		return
	}
	n.system.SendTo(n.backend, &pb.LoginRefused{
		User: user, RemoteAddress: r.RemoteAddr, LocalAddress: fmt.Sprint(r.Context().Value(http.LocalAddrContextKey)),
		Unreported: n.unreportedRefusals.Swap(0),
	})
}

// needsCertificate holds also where a certificate is the only way in to the node itself.
func needsCertificate(settings *pb.Settings, remote bool) bool {
	onlyTLS := settings.Network.Port == 0 && settings.Tls.Port != 0
	return settings.Tls.AuthClients == "yes" && (settings.Process.AdminTls || remote && onlyTLS)
}

func findObserver(observers *pb.Observers, user string) *pb.Observer {
	for _, observer := range observers.GetObservers() {
		if observer.User == user {
			return observer
		}
	}
	return nil
}

func hasPassword(observer *pb.Observer, password string) bool {
	hash := sha256.Sum256([]byte(password))
	return slices.ContainsFunc(observer.GetPasswordSha256(), func(known []byte) bool { return subtle.ConstantTimeCompare(known, hash[:]) == 1 })
}
