package info

import (
	"crypto/sha256"
	"fmt"
	"runtime/debug"

	"github.com/understudy-db/understudy/proto/version"
)

// build identifies the binary in the fields where dashboards look for Redis's.
type build struct {
	commit, id string
	modified   bool
}

// readBuild gives a commit of zeros outside a git checkout, as Redis does.
func readBuild() build {
	built, described := build{commit: "00000000"}, version.Understudy
	recorded, ok := debug.ReadBuildInfo()
	if ok {
		described += recorded.String()
		for _, setting := range recorded.Settings {
			switch setting.Key {
			case "vcs.revision":
				built.commit = fmt.Sprintf("%.8s", setting.Value)
			case "vcs.modified":
				built.modified = setting.Value == "true"
			}
		}
	}
	built.id = fmt.Sprintf("%.8x", sha256.Sum256([]byte(described)))
	return built
}
