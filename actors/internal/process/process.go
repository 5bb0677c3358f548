// Package process says what INFO reports of the running process, in either role. Only Describe may
// touch a file, so actors call it before they start.
package process

import (
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/actors/internal/redis"
)

// Facts is what stays the same while the process runs.
type Facts struct {
	ID                 int
	System, Executable string
	// CanNotify says that systemd listens for this process.
	CanNotify bool
}

// Describe gathers the facts.
func Describe() Facts {
	executable, _ := os.Executable() // empty if unknown
	return Facts{ID: os.Getpid(), System: operatingSystem(), Executable: executable, CanNotify: os.Getenv("NOTIFY_SOCKET") != ""}
}

func operatingSystem() string {
	var name unix.Utsname
	if unix.Uname(&name) != nil {
		return runtime.GOOS + " " + runtime.GOARCH
	}
	return unix.ByteSliceToString(name.Sysname[:]) + " " + unix.ByteSliceToString(name.Release[:]) + " " + unix.ByteSliceToString(name.Machine[:])
}

// CPUTimes returns the processor time that the process has used, or zeros if the system will not say.
func CPUTimes() (user, system time.Duration) {
	var usage unix.Rusage
	err := unix.Getrusage(unix.RUSAGE_SELF, &usage)
	if err != nil {
		return 0, 0
	}
	return time.Duration(usage.Utime.Nano()), time.Duration(usage.Stime.Nano())
}

// WriteCPU writes INFO's section on the processor time used.
func WriteCPU(info *redis.Info) {
	write := func(who int, suffix string) {
		var usage unix.Rusage
		err := unix.Getrusage(who, &usage)
		if err == nil {
			info.Format("used_cpu_sys"+suffix, "%d.%06d", usage.Stime.Sec, usage.Stime.Usec)
			info.Format("used_cpu_user"+suffix, "%d.%06d", usage.Utime.Sec, usage.Utime.Usec)
		}
	}
	write(unix.RUSAGE_SELF, "")
	write(unix.RUSAGE_CHILDREN, "_children")
}
