package cli

import (
	"path/filepath"
	"slices"
	"testing"
)

func TestHistoryKeepsNoPasswords(t *testing.T) {
	path := filepath.Join(t.TempDir(), "history")
	h := loadHistory(path)
	for _, line := range []string{
		"GET auth", "GET auth", " ", "AUTH pw", `"auth" "pw`, "2 auth pw", "HELLO 3 AUTH u pw", "acl setuser u >pw",
		"CONFIG SET hz 5 requirepass pw", "MIGRATE h 1 k 0 0 AUTH2 u pw", "SENTINEL SET m auth-pass pw", "CONFIG GET requirepass",
	} {
		h.Add(line)
	}
	if got := loadHistory(path).lines; !slices.Equal(got, []string{"GET auth", "CONFIG GET requirepass"}) {
		t.Errorf("got %q", got)
	}
}
