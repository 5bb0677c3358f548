package info

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// UsersDiffer reports whether the running users differ from those that settings and an ACL file define.
type UsersDiffer func(saved *pb.SecuritySettings, aclText []byte) (bool, error)

// configSection names the directives that a restart would change, from the files as just reread.
func configSection(running *pb.Settings, reread *pb.FileAnswer, usersDiffer UsersDiffer) string {
	var names []string
	if reread.Settings != nil {
		names = conf.Differences(running, reread.Settings)
	}
	loadable := reread.Error == ""
	if loadable {
		differ, err := usersDiffer(reread.Settings.Security, reread.Users)
		loadable = err == nil
		if differ {
			names = append(names, "user")
		}
	}
	var info redis.Info
	// The error is left out, since it may quote a line of the file.
	info.Flag("config_loadable", loadable)
	info.Text("config_drift", strings.Join(names, ","))
	return info.String()
}
