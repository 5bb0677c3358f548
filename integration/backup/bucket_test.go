package backup_test

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestALostMachineComesBackFromTheBucket(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	server, backups := startBackingUp(t, s.config(keys...)...)
	server.Do("RPUSH", "list", "a")
	early := endSecond(t)
	server.Do("RPUSH", "list", "b")

	s.intercept(refuse(http.StatusServiceUnavailable, "", "", ""))
	run(t, 1, words("backup", "now", server.Addr), "is in backup-dir, but the copy to the bucket failed")
	server.WaitForInfo("backup_s3_last_status", "err")
	s.intercept(nil)
	server.WaitForInfo("backup_s3_last_status", "ok")
	server.WaitForInfo("backup_s3_last_time", server.Info()["backup_last_time"])
	server.Do("RPUSH", "list", "c")
	server.Stop()
	if strings.Contains(server.Log(), "hunter2") {
		t.Error("the secret key is in the log")
	}
	err := os.RemoveAll(backups)
	if err != nil {
		t.Fatal(err)
	}
	bucket := words("--config", server.ConfigFile, "--from-bucket")
	restored(t, append(bucket, "--to", "latest")).Expect("[a b c]", "LRANGE", "list", "0", "-1")

	// Its successor starts empty and keeps only its own last backup, yet removes nothing of this one's.
	successor, _ := startBackingUp(t, s.config(append(keys, "backup-keep-hourly 0", "backup-keep-daily 0")...)...)
	pruned, last := successor.Do("BACKUP", "NOW").Text, successor.Do("BACKUP", "NOW").Text
	listed := run(t, 0, append(words("backup", "list"), bucket...), last)
	if strings.Contains(listed, pruned) {
		t.Errorf("%s is still there:\n%s", pruned, listed)
	}
	run(t, 0, append(words("backup", "verify"), bucket...))
	run(t, 0, append(words("restore", "--dir", t.TempDir(), "--to", "latest"), bucket...), "Restored 1 keys", "goes furthest")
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
	n := s.requests.Load()
	if n != 0 {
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

func push(c *harness.Client, count int) {
	for i := range count {
		c.Must("RPUSH", "list", strconv.Itoa(i))
	}
}

func TestOfAMasterAndAReplicaThatLeftTheMastersDataIsRestored(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	master, _ := startBackingUp(t, s.config(keys...)...)
	master.Do("SET", "first", "1")
	replica, _ := startBackingUp(t, s.config(append(keys, "replicaof "+strings.Replace(master.Addr, ":", " ", 1))...)...)
	replica.WaitForInfo("master_link_status", "up")
	replica.Do("BACKUP", "NOW")
	replica.Stop()
	push(master.Client(), 500)
	master.Stop()
	restored(t, words("--config", master.ConfigFile, "--from-bucket", "--to", "latest")).Expect("500", "LLEN", "list")
	restored(t, words("--config", replica.ConfigFile, "--to", "latest")).Expect("500", "LLEN", "list")
}

func TestUnrelatedServersInOnePrefixNeedSource(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	var servers []*harness.Server
	for _, name := range []string{"one", "two"} {
		server, _ := startBackingUp(t, s.config(keys...)...)
		server.Do("SET", "name", name)
		server.Do("BACKUP", "NOW")
		servers = append(servers, server)
	}
	host, _ := os.Hostname()
	source := host + ":" + strconv.Itoa(servers[0].Port)
	config := words("--config", servers[0].ConfigFile, "--to", "latest")
	run(t, 1, append(words("restore", "--dir", t.TempDir(), "--from-bucket"), config...), "--source "+source)
	restored(t, append(config, "--from-bucket", "--source", source)).Expect("one", "GET", "name")
	restored(t, config).Expect("one", "GET", "name")
}

func TestTheLogNeverWaitsBehindASnapshot(t *testing.T) {
	t.Parallel()
	for _, trouble := range []string{"refused", "slow"} {
		t.Run(trouble, func(t *testing.T) {
			t.Parallel()
			s := startStore(t)
			server, _ := startBackingUp(t, s.config(keys...)...)
			server.Do("BACKUP", "NOW")
			released := make(chan struct{})
			release := sync.OnceFunc(func() { close(released) })
			defer release()
			var met atomic.Bool
			s.intercept(func(w http.ResponseWriter, r *http.Request) bool {
				if r.Method != http.MethodPut || !strings.HasSuffix(r.URL.Path, ".rdb") {
					return false
				}
				met.Store(true)
				if trouble == "slow" {
					<-released
				}
				w.WriteHeader(http.StatusBadRequest)
				return true
			})
			server.Do("CONFIG", "SET", "backup-interval", "1")
			harness.Eventually(t, "a snapshot to meet the trouble", met.Load)
			push(server.Client(), 500)
			bucket := words("--config", server.ConfigFile, "--from-bucket")
			harness.Eventually(t, "the last write to reach the bucket", func() bool {
				found, _ := harness.Run(t, harness.Binary(t), append(words("backup", "search"), bucket...)...)
				return strings.Contains(found, "RPUSH list 499")
			})
			restored(t, append(bucket, "--to", "latest")).Expect("500", "LLEN", "list")

			s.intercept(nil)
			release()
			stuck := server.Info().Int("backup_last_time")
			harness.Eventually(t, "snapshots to be copied again", func() bool { return server.Info().Int("backup_s3_last_time") >= stuck })
		})
	}
}

func TestFilesInColdStorageCostOnlyThemselves(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	server, _ := startBackingUp(t, s.config(keys...)...)
	old := server.Do("BACKUP", "NOW").Text
	server.Do("RPUSH", "list", "a")
	server.Stop()
	s.intercept(refuse(http.StatusForbidden, "InvalidObjectState", http.MethodGet, old+".json"))
	server.Restart()
	server.Do("BACKUP", "NOW")
	server.Do("RPUSH", "list", "b")
	newest := server.Do("BACKUP", "NOW").Text
	bucket := words("--config", server.ConfigFile, "--from-bucket")
	run(t, 0, append(words("backup", "list"), bucket...), newest, "cold storage")
	restored(t, append(bucket, "--to", "latest")).Expect("[a b]", "LRANGE", "list", "0", "-1")

	s.intercept(refuse(http.StatusForbidden, "InvalidObjectState", http.MethodGet, newest+".rdb"))
	restored(t, append(bucket, "--to", "latest")).Expect("[a b]", "LRANGE", "list", "0", "-1")
	s.intercept(refuse(http.StatusForbidden, "AccessDenied", http.MethodGet, newest+".json"))
	run(t, 1, append(words("restore", "--dir", t.TempDir(), "--to", newest), bucket...), "can't be used")
}

func TestTheBucketServesWhenBothDirectoriesAreLost(t *testing.T) {
	t.Parallel()
	s, dir := startStore(t), filepath.Join(t.TempDir(), "data")
	must(t, os.Mkdir(dir, 0o700))
	server := harness.Start(t, s.config(append(keys, "dir "+dir, "backup-dir backups", "appendonly yes")...)...)
	server.Do("BACKUP", "NOW")
	server.Do("SET", "k", "kept")
	server.Stop()
	must(t, os.RemoveAll(dir))
	config := words("--config", server.ConfigFile)
	run(t, 0, append(words("backup", "list"), config...), "Reading the bucket")
	run(t, 0, append(words("backup", "verify"), config...), " ok: ")
	restored(t, append(config, "--to", "latest")).Expect("kept", "GET", "k")

	// Something starts the server before the operator gets there.
	must(t, os.Mkdir(dir, 0o700))
	server.Restart()
	server.Do("BACKUP", "NOW")
	server.Stop()
	run(t, 0, append(words("restore", "--to", "latest"), config...), "came up empty")
	server.Restart()
	server.Client().Expect("kept", "GET", "k")
}

func TestADamagedLocalFileIsTakenFromTheBucketAndADeadBucketStopsNoRestore(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	server, backups := startBackingUp(t, s.config(keys...)...)
	server.Do("BACKUP", "NOW")
	server.Do("SET", "k", "kept")
	server.Stop()
	latest := words("--config", server.ConfigFile, "--to", "latest")
	s.intercept(refuse(http.StatusServiceUnavailable, "", "", ""))
	run(t, 0, append(words("restore", "--dir", t.TempDir()), latest...), "alone", "Restored 1 keys")
	s.intercept(nil)
	for _, path := range append(find(t, backups, "*.rdb"), find(t, backups, "*.aof")...) {
		flipByte(t, path, 30)
	}
	restored(t, latest).Expect("kept", "GET", "k")
}

func TestEveryStepOfACopyRecoversFromADroppedConnection(t *testing.T) {
	t.Parallel()
	for _, step := range [][2]string{{"GET", "/"}, {"GET", ".json"}, {"PUT", ".rdb"}, {"PUT", ".json"}, {"PUT", ".aof"}, {"DELETE", ".json"}, {"DELETE", ".rdb"}, {"DELETE", ".aof"}} {
		t.Run(step[0]+step[1], func(t *testing.T) {
			t.Parallel()
			s := startStore(t)
			server, _ := startBackingUp(t, s.config(append(keys, "backup-keep-hourly 0", "backup-keep-daily 0")...)...)
			server.Do("BACKUP", "NOW")
			var dropped atomic.Int64
			s.intercept(func(_ http.ResponseWriter, r *http.Request) bool {
				if r.Method == step[0] && strings.HasSuffix(r.URL.Path, step[1]) {
					dropped.Add(1)
					panic(http.ErrAbortHandler)
				}
				return false
			})
			var pushed int
			harness.Eventually(t, "the step to be tried", func() bool {
				server.Do("RPUSH", "list", "x")
				pushed++
				_, _ = harness.Try(server.Addr, "BACKUP", "NOW")
				return dropped.Load() > 0
			})
			s.intercept(nil)
			harness.Eventually(t, "the copy to recover by itself", func() bool {
				info := server.Info()
				return info["backup_s3_last_status"] == "ok" && info["backup_s3_last_time"] == info["backup_last_time"]
			})
			server.Stop()
			bucket := words("--config", server.ConfigFile, "--from-bucket")
			run(t, 0, append(words("backup", "verify"), bucket...))
			restored(t, append(bucket, "--to", "latest")).Expect(strconv.Itoa(pushed), "LLEN", "list")
		})
	}
}

func TestADownloadThatIsCutOffGoesOn(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	server, _ := startBackingUp(t, s.config(append(keys, "rdbcompression no")...)...)
	value := string(bytes.Repeat([]byte("0123456789"), 30_000))
	server.Do("SET", "in-snapshot", value)
	server.Do("BACKUP", "NOW")
	server.Do("SET", "in-log", value)
	server.Stop()
	s.intercept(func(w http.ResponseWriter, r *http.Request) bool {
		s.fake.ServeHTTP(&cutOff{ResponseWriter: w, left: 100_000}, r)
		return true
	})
	c := restored(t, words("--config", server.ConfigFile, "--from-bucket", "--to", "latest"))
	c.Expect("["+value+" "+value+"]", "MGET", "in-snapshot", "in-log")
}

func TestEncryptionIsAskedForOnEveryUpload(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	s.intercept(func(w http.ResponseWriter, r *http.Request) bool {
		const header = "X-Amz-Server-Side-Encryption"
		plain := r.Method == http.MethodPut && (r.Header.Get(header) != "aws:kms" || r.Header.Get(header+"-Aws-Kms-Key-Id") != "alias/backups")
		if plain {
			w.WriteHeader(http.StatusForbidden)
		}
		return plain
	})
	server, _ := startBackingUp(t, s.config(append(keys, "backup-s3-sse AES256")...)...)
	run(t, 1, words("backup", "now", server.Addr), "the copy to the bucket failed")
	server.Do("CONFIG", "SET", "backup-s3-sse", "aws:kms", "backup-s3-sse-kms-key-id", "alias/backups")
	server.Do("SET", "k", "v")
	server.Do("BACKUP", "NOW")
}
