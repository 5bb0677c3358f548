package cluster

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// busSecrets returns the secret that the bus sends with, and the others that it accepts, given the
// hashes of the default user's passwords.
//
// Without gossip-key the bus follows that user: a password that no longer logs in no longer opens
// the bus. Nodes take the steps of a rotation (add the password, set masterauth, remove the old one)
// one at a time, and of a password that it has only been given by ACL a node keeps just the hash. So
// the hashes serve as secrets too, and are sent with while the user has several passwords.
func busSecrets(settings *pb.Settings, hashes [][]byte) (sending string, accepted []string) {
	requirepass, masterauth := settings.Security.Requirepass, settings.Replication.Masterauth
	named := cmp.Or(requirepass, masterauth)
	ofAnotherUser := requirepass == "" && cmp.Or(settings.Replication.Masteruser, "default") != "default"
	if settings.Network.GossipKey != "" || named == "" || len(hashes) == 0 || ofAnotherUser {
		return cmp.Or(settings.Network.GossipKey, named), nil
	}
	for _, hash := range hashes {
		accepted = append(accepted, hashSecret(hash))
	}
	oldest := accepted[0]
	logsIn := func(password string) bool {
		return password != "" && slices.Contains(accepted, passwordHashSecret(password))
	}
	for _, password := range []string{requirepass, masterauth} {
		if logsIn(password) {
			accepted = append(accepted, password)
		}
	}
	switch {
	case logsIn(requirepass) && (masterauth == requirepass || !logsIn(masterauth)):
		return requirepass, accepted
	case !logsIn(masterauth):
		return oldest, accepted
	case len(hashes) == 1:
		return masterauth, accepted
	}
	return passwordHashSecret(masterauth), accepted
}

func hashSecret(hash []byte) string { return "sha256:" + hex.EncodeToString(hash) }

func passwordHashSecret(password string) string {
	hash := sha256.Sum256([]byte(password))
	return hashSecret(hash[:])
}
