package supervision_test

import (
	"path/filepath"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestABackupThatFailsMidwayIsTakenAgainAndRestoresEverything(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"backup", "snapshot"} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			backups := t.TempDir()
			server := harness.Start(t, "appendonly yes", "backup-dir "+backups)
			server.WaitForInfo("backup_log_active", "1")
			server.Do("DEBUG", "POPULATE", "2000")
			server.Do("CONFIG", "SET", "rdb-key-save-delay", "100000")
			load, operator := startLoad(t, server, 0), server.Client()
			if err := operator.Send("BACKUP", "NOW"); err != nil {
				t.Fatal(err)
			}
			waitForSnapshot(t, server)

			crash(t, server, path)
			if reply, err := operator.Receive(); err != nil || reply.Err() == nil {
				t.Fatalf("BACKUP NOW gave %s, %v", harness.Show(reply), err)
			}
			load.expectProgress()
			server.Do("CONFIG", "SET", "rdb-key-save-delay", "0")
			server.WaitForInfo("backup_last_status", "ok")
			server.WaitForInfo("backup_log_active", "1")
			load.expectProgress()
			load.stop()
			server.Stop()

			dir := filepath.Join(t.TempDir(), "restored")
			if output, status := harness.Run(t, harness.Binary(t), "restore", "--config", server.ConfigFile, "--dir", dir, "--to", "latest"); status != 0 {
				t.Fatal(output)
			}
			load.expectKept(harness.StartWith(t, harness.Options{Dir: dir, Config: []string{"appendonly yes"}}))
		})
	}
}
