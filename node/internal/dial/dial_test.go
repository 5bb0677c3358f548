package dial

import (
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for address, want := range map[string]Target{
		"7000":                        {Host: "default", Port: 7000},
		"db":                          {Host: "db", Port: 1},
		"[::1]:7000":                  {Host: "::1", Port: 7000},
		"::1":                         {Host: "::1", Port: 1},
		"/run/db.sock":                {Host: "default", Port: 1, Socket: "/run/db.sock"},
		"redis://secret@db":           {Host: "db", Port: 1, Password: "secret"},
		"rediss://al:s%40t@db:7000/3": {Host: "db", Port: 7000, User: "al", Password: "s@t", Database: 3, TLS: true},
	} {
		if got, err := (Target{Host: "default", Port: 1}).At(address); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", address, got, err)
		}
	}
	for _, address := range []string{"db:port", "db:70000", "http://db", "redis://:hunter2 %@db", "redis://:hunter2@db/x", "al:hunter2@db"} {
		if _, err := (Target{}).At(address); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", address, err)
		}
	}
}
