package admin

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
)

const maxProfileTime = 5 * time.Minute

// serveProfile stands in for net/http/pprof, whose import would add routes to the default server of
// any program that embeds a node, and whose cmdline route would show --requirepass.
func serveProfile(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	profile := pprof.Lookup(name)
	switch {
	case name == "":
		fmt.Fprintln(w, "profile?seconds=30\ntrace?seconds=1")
		for _, profile := range pprof.Profiles() {
			fmt.Fprintln(w, profile.Name())
		}
	case name == "profile":
		record(w, r, 30*time.Second, pprof.StartCPUProfile, pprof.StopCPUProfile)
	case name == "trace":
		record(w, r, time.Second, trace.Start, trace.Stop)
	case profile == nil:
		http.Error(w, "no such profile; /debug/pprof/ lists them", http.StatusNotFound)
	case r.FormValue("seconds") != "":
		http.Error(w, "only profile and trace take seconds; compare two profiles with pprof's -diff_base", http.StatusBadRequest)
	default:
		if r.FormValue("gc") == "1" {
			runtime.GC()
		}
		debug, _ := strconv.Atoi(r.FormValue("debug")) // zero, the binary form, if not given
		if debug == 0 {
			w.Header().Set("Content-Type", "application/octet-stream")
		}
		_ = profile.WriteTo(w, debug) // it fails only if the client has gone
	}
}

func record(w http.ResponseWriter, r *http.Request, length time.Duration, start func(io.Writer) error, stop func()) {
	given := r.FormValue("seconds")
	if given != "" {
		var err error
		length, err = time.ParseDuration(given + "s")
		if err != nil || length <= 0 || length > maxProfileTime {
			http.Error(w, fmt.Sprintf("seconds must be above 0 and at most %.0f", maxProfileTime.Seconds()), http.StatusBadRequest)
			return
		}
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	err := start(w)
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	defer stop()
	dial.Pause(r.Context(), length)
}
