package gossip

import (
	"bytes"
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Part of the wire format: nodes that differ in it derive different keys.
	keyIterations = 20_000
	keyBytes      = 32

	handshakeWarningPeriod = time.Minute
)

// secretsOf returns the secret to send with, and then the others to accept.
func secretsOf(config *pb.GossipConfigure) []string {
	secrets := []string{config.Secret}
	for _, secret := range append([]string{config.GetSettings().GetNetwork().GetGossipExtraKey()}, config.AcceptedSecrets...) {
		if secret != "" && !slices.Contains(secrets, secret) {
			secrets = append(secrets, secret)
		}
	}
	return secrets
}

func deriveKeys(config *pb.GossipConfigure) (keys [][]byte, err error) {
	for _, secret := range secretsOf(config) {
		key, err := pbkdf2.Key(sha256.New, secret, []byte("understudy gossip "+config.Label), keyIterations, keyBytes)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func newKeyring(config *pb.GossipConfigure) (*memberlist.Keyring, error) {
	keys, err := deriveKeys(config)
	if err != nil {
		return nil, err
	}
	return memberlist.NewKeyring(keys[1:], keys[0])
}

// rekey changes the keys of a running session, so that no member comes or goes.
func rekey(ring *memberlist.Keyring, config *pb.GossipConfigure) error {
	keys, err := deriveKeys(config)
	if err != nil {
		return err
	}
	// Removing any but its last key has the library shift a list that its readers hold. Using each
	// wanted key in turn, the primary last, leaves the unwanted ones at the end.
	for _, key := range slices.Backward(keys) {
		err = errors.Join(err, ring.AddKey(key), ring.UseKey(key))
	}
	for _, held := range slices.Backward(ring.GetKeys()) {
		if !slices.ContainsFunc(keys, func(key []byte) bool { return bytes.Equal(key, held) }) {
			err = errors.Join(err, ring.RemoveKey(held))
		}
	}
	return err
}

// certificates is the TLS side of a transport. It is replaced whole.
type certificates struct{ client, server *tls.Config }

// loadCertificates reads the files anew, since a certificate is renewed under its old name.
func (t *transport) loadCertificates(config *pb.GossipConfigure) error {
	files, dir := config.GetSettings().GetTls(), config.GetSettings().GetProcess().GetDir()
	client, err := netconf.ClientTLS(files, dir)
	if err != nil {
		return err
	}
	server, err := netconf.ServerTLS(files, dir)
	if err != nil {
		return err
	}
	t.certificates.Store(&certificates{client, server})
	return nil
}

// noteDialFailure tells the operator of a peer's certificate that is not trusted. Other failures
// are those of a node that is down, which is reported elsewhere.
func (t *transport) noteDialFailure(address string, err error) {
	_, untrusted := errors.AsType[*netconf.UntrustedError](err)
	now, last := time.Now().UnixNano(), t.warnedAt.Load()
	if !untrusted || now-last < int64(handshakeWarningPeriod) || !t.warnedAt.CompareAndSwap(last, now) {
		return
	}
	t.log.Warn(fmt.Sprintf("Gossip cannot trust the certificate of %s: %v. Renew it there, or correct tls-ca-cert-file here.", address, err))
}
