package launcher

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestAGroupFileOfVersion1Opens(t *testing.T) {
	want := Defaults()
	want.Dir, want.Name, want.DownAfter = "testdata/1", "cache", 500*time.Millisecond
	want.Port, want.SentinelPort, want.Replicas, want.Sentinels = 7000, 27000, 1, 5
	if got, err := Saved(want.Dir); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAGroupFileOfALaterVersionIsRefused(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, groupFile), []byte(`{"version": 99}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Saved(dir); err == nil || !strings.Contains(err.Error(), "version 99") {
		t.Errorf("got %v", err)
	}
}
