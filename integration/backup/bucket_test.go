package backup_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// store is an S3 server on loopback that knows one access key, and can be down.
type store struct {
	url      string
	down     atomic.Bool
	requests atomic.Int64
}

func startStore(t *testing.T) *store {
	s, backend := &store{}, s3mem.New()
	if err := backend.CreateBucket("vault"); err != nil {
		t.Fatal(err)
	}
	fake := gofakes3.New(backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch s.requests.Add(1); {
		case s.down.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case !strings.Contains(r.Header.Get("Authorization"), "Credential=tester/"):
			w.WriteHeader(http.StatusForbidden)
		default:
			fake.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *store) config(more ...string) []string {
	return append([]string{"backup-s3-endpoint " + s.url, "backup-s3-bucket vault", "backup-s3-prefix team/one"}, more...)
}

var keys = []string{"backup-s3-access-key tester", "backup-s3-secret-key hunter2"}

func TestALostMachineComesBackFromTheBucket(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	server, backups := startBackingUp(t, s.config(keys...)...)
	server.Do("RPUSH", "list", "a")
	early := endSecond(t)
	server.Do("RPUSH", "list", "b")

	s.down.Store(true)
	run(t, 1, words("backup", "now", server.Addr), "is in backup-dir, but the copy to the bucket failed")
	server.WaitForInfo("backup_s3_last_status", "err")
	s.down.Store(false)
	server.WaitForInfo("backup_s3_last_status", "ok")
	server.WaitForInfo("backup_s3_last_time", server.Info()["backup_last_time"])
	server.Do("RPUSH", "list", "c")
	if server.Stop(); strings.Contains(server.Log(), "hunter2") {
		t.Error("the secret key is in the log")
	}
	if err := os.RemoveAll(backups); err != nil {
		t.Fatal(err)
	}
	bucket := words("--config", server.ConfigFile, "--from-bucket")
	restored(t, append(bucket, "--to", "latest")).Expect("[a b c]", "LRANGE", "list", "0", "-1")

	// Its successor starts empty and keeps only its own last backup, yet removes nothing of this one's.
	successor, _ := startBackingUp(t, s.config(append(keys, "backup-keep-hourly 0", "backup-keep-daily 0")...)...)
	pruned, last := successor.Do("BACKUP", "NOW").Text, successor.Do("BACKUP", "NOW").Text
	if listed := run(t, 0, append(words("backup", "list"), bucket...), last); strings.Contains(listed, pruned) {
		t.Errorf("%s is still there:\n%s", pruned, listed)
	}
	run(t, 0, append(words("backup", "verify"), bucket...))
	run(t, 0, append(words("restore", "--dir", t.TempDir(), "--to", "latest"), bucket...), "Restored 0 keys", "another server or dataset")
	restored(t, append(bucket, "--to", early)).Expect("[a]", "LRANGE", "list", "0", "-1")
}

func TestCredentialsComeOnlyFromConfigOrEnvironment(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	options := harness.Options{Config: s.config("backup-dir backups"), Env: []string{"AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY="}}
	without := harness.StartWith(t, options)
	run(t, 1, words("backup", "now", without.Addr), "no credentials")
	without.Do("CONFIG", "SET", "backup-s3-endpoint", "")
	run(t, 1, words("backup", "now", without.Addr), "needs both")
	if n := s.requests.Load(); n != 0 {
		t.Errorf("%d requests were made", n)
	}

	options.Env = []string{"AWS_ACCESS_KEY_ID=tester", "AWS_SECRET_ACCESS_KEY=hunter2"}
	with := harness.StartWith(t, options)
	// Large enough to go up in parts.
	with.Do("CONFIG", "SET", "rdbcompression", "no")
	with.Do("SETRANGE", "large", "20000000", "end")
	with.Do("BACKUP", "NOW")
	reader := harness.Start(t, s.config(keys...)...)
	restored(t, words("--config", reader.ConfigFile, "--to", "latest")).Expect("end", "GETRANGE", "large", "-3", "-1")
}
