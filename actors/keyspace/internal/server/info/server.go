package info

import (
	"crypto/rand"
	"encoding/hex"
	"os"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"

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
	runID, system := hex.EncodeToString(id[:]), operatingSystem()
	executable, _ := os.Executable() // empty if unknown
	built := readBuild()
	e.AddInfo("server", func(info *redis.Info) {
		settings := e.Settings
		uptime := (e.NowMs() - e.Stats.StartedAtMs) / 1000
		port := settings.Network.Port
		if port == 0 {
			port = settings.Tls.Port
		}
		info.Text("redis_version", version.Redis)
		info.Text("understudy_version", version.Understudy)
		info.Text("redis_git_sha1", built.commit)
		info.Flag("redis_git_dirty", built.modified)
		info.Text("redis_build_id", built.id)
		info.Text("redis_mode", Mode(e))
		info.Text("os", system)
		info.Count("arch_bits", strconv.IntSize)
		info.Text("multiplexing_api", multiplexer())
		info.Text("go_version", runtime.Version())
		info.Count("process_id", os.Getpid())
		info.Text("process_supervised", supervisor(settings.Process.Supervised))
		info.Text("run_id", runID)
		info.Int("tcp_port", port)
		info.Int("server_time_usec", e.NowUs())
		info.Int("uptime_in_seconds", uptime)
		info.Int("uptime_in_days", uptime/(24*3600))
		info.Int("hz", settings.Keyspace.Hz)
		info.Int("configured_hz", settings.Keyspace.Hz)
		info.Int("lru_clock", e.NowMs()/1000%(1<<24))
		info.Text("executable", executable)
		info.Text("config_file", settings.Process.ConfigFile)
	})
}

func operatingSystem() string {
	var name unix.Utsname
	if unix.Uname(&name) != nil {
		return runtime.GOOS + " " + runtime.GOARCH
	}
	return unix.ByteSliceToString(name.Sysname[:]) + " " + unix.ByteSliceToString(name.Release[:]) + " " + unix.ByteSliceToString(name.Machine[:])
}

func multiplexer() string {
	if runtime.GOOS == "linux" {
		return "epoll"
	}
	return "kqueue"
}

func supervisor(setting string) string {
	if (setting == "systemd" || setting == "auto") && os.Getenv("NOTIFY_SOCKET") != "" {
		return "systemd"
	}
	return "no"
}

func writeCPU(_ *engine.Engine, info *redis.Info) {
	write := func(who int, suffix string) {
		var usage unix.Rusage
		if unix.Getrusage(who, &usage) == nil {
			info.Format("used_cpu_sys"+suffix, "%d.%06d", usage.Stime.Sec, usage.Stime.Usec)
			info.Format("used_cpu_user"+suffix, "%d.%06d", usage.Utime.Sec, usage.Utime.Usec)
		}
	}
	write(unix.RUSAGE_SELF, "")
	write(unix.RUSAGE_CHILDREN, "_children")
}
