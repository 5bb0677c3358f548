package server_test

import (
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestTheTimeSpentOnTheAOFIsMeasured(t *testing.T) {
	const field = "eventloop_duration_aof_sum"
	client := harness.Start(t).Client()
	client.Must("SET", "k", "v")
	spent := client.Info("debug").Int(field)
	if spent != 0 {
		t.Errorf("%s is %d without an AOF", field, spent)
	}
	client.Must("CONFIG", "SET", "appendonly", "yes")
	harness.Eventually(t, field+" to grow", func() bool {
		client.Must("SET", "k", "v")
		return client.Info("debug").Int(field) > 0
	})
}
