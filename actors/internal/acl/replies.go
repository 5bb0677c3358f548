package acl

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

// Write answers ACL GETUSER.
func (u *User) Write(w *resp.Writer) {
	// Clients written for Redis meet the field about databases only if it has been used.
	selectorFields := 3
	if u.LimitsDatabases() {
		selectorFields++
	}
	w.Map(3 + selectorFields)
	w.BulkString("flags")
	flags := u.flags()
	w.Set(len(flags))
	for _, flag := range flags {
		w.BulkString(flag)
	}
	w.BulkString("passwords")
	w.Array(len(u.passwords))
	for _, hash := range u.passwords {
		w.BulkString(hex.EncodeToString(hash[:]))
	}
	u.selectors[0].writeFields(w, u.LimitsDatabases())
	w.BulkString("selectors")
	w.Array(len(u.selectors) - 1)
	for _, other := range u.selectors[1:] {
		w.Map(selectorFields)
		other.writeFields(w, u.LimitsDatabases())
	}
}

func (s *selector) writeFields(w *resp.Writer, withDatabases bool) {
	writeField(w, "commands", strings.Join(s.commandRules(), " "))
	writeField(w, "keys", strings.Join(s.keyRules(), " "))
	writeField(w, "channels", strings.Join(s.channelRules(), " "))
	if withDatabases {
		writeField(w, "databases", strings.TrimPrefix(s.databases.String(), "resetdbs"))
	}
}

func writeField(w *resp.Writer, name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

// GeneratePassword returns hexadecimal digits that hold at least so many random bits.
func GeneratePassword(bits int64) (string, error) {
	const maxBits = 4096
	if bits <= 0 || bits > maxBits {
		return "", fmt.Errorf("ACL GENPASS argument must be the number of bits for the output password, a positive number up to %d", maxBits)
	}
	random := make([]byte, (bits+7)/8)
	_, _ = rand.Read(random) // it never fails
	return hex.EncodeToString(random)[:(bits+3)/4], nil
}
