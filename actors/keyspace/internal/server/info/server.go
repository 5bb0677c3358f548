package info

import (
	"crypto/rand"
	"encoding/hex"
	"runtime"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/process"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/version"
)

// Mode returns "standalone" or "cluster".
func Mode(e *engine.Engine) string {
	if e.Settings.Cluster.Enabled {
		return "cluster"
	}
	return "standalone"
}

func installServer(e *engine.Engine) {
	var id [20]byte
	_, _ = rand.Read(id[:]) // it never fails
	runID, facts := hex.EncodeToString(id[:]), process.Describe()
	built := readBuild()
	e.AddInfo("server", func(info *redis.Info) {
		settings := e.Settings
		uptime := (e.NowMs() - e.Stats.StartedAtMs) / 1000
		port := settings.Network.Port
		if port == 0 {
			port = settings.Tls.Port
		}
		info.Text("redis_version", settings.Process.RedisVersion)
		info.Text("understudy_version", version.Understudy)
		info.Text("redis_git_sha1", built.commit)
		info.Flag("redis_git_dirty", built.modified)
		info.Text("redis_build_id", built.id)
		info.Text("redis_mode", Mode(e))
		info.Text("os", facts.System)
		info.Count("arch_bits", strconv.IntSize)
		info.Text("go_version", runtime.Version())
		info.Count("process_id", facts.ID)
		info.Text("process_supervised", supervisor(settings.Process.Supervised, facts))
		info.Text("run_id", runID)
		info.Int("tcp_port", port)
		info.Int("server_time_usec", e.NowUs())
		info.Int("uptime_in_seconds", uptime)
		info.Int("uptime_in_days", uptime/(24*3600))
		info.Int("hz", settings.Keyspace.Hz)
		info.Int("configured_hz", settings.Keyspace.Hz)
		info.Int("lru_clock", e.NowMs()/1000%(1<<24))
		info.Text("executable", facts.Executable)
		info.Text("config_file", settings.Process.ConfigFile)
		if settings.Process.AvailabilityZone != "" {
			info.Text("availability_zone", settings.Process.AvailabilityZone)
		}
	})
}

func supervisor(setting string, facts process.Facts) string {
	if facts.CanNotify && (setting == "systemd" || setting == "auto") {
		return "systemd"
	}
	return "no"
}
