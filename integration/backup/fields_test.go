package backup_test

import "testing"

func TestRestoreKeepsTheTimesOfFields(t *testing.T) {
	for _, dialect := range []string{"redis", "valkey"} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			server, _ := startBackingUp(t, "rdb-dialect "+dialect)
			server.Do("HSETEX", "h", "PXAT", "4102444800001", "FIELDS", "1", "saved", "1")
			server.Do("BACKUP", "NOW")
			server.Do("HSETEX", "h", "PXAT", "4102444800002", "FIELDS", "1", "logged", "1")
			server.Stop()
			c := restored(t, words("--config", server.ConfigFile, "--to", "latest"))
			c.Expect("[4102444800001 4102444800002]", "HPEXPIRETIME", "h", "FIELDS", "2", "saved", "logged")
		})
	}
}
