package movecheck

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/actors/keyspace"
	"github.com/understudy-db/understudy/actors/sentinel"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// valkeyDefaults are where a file that is silent means one thing to Valkey and another here.
var valkeyDefaults = []string{"hide-user-data-from-log", "repl-backlog-size", "lazyfree-lazy-user-flush", "rdb-version-check"}

func (c *checker) checkConfig(path string) {
	source := conf.Source{File: path, Sentinel: true, DirMayBeLost: true, KeepGoing: true}
	config, err := conf.Load(source)
	if err == nil && len(config.SentinelLines) == 0 {
		source.Sentinel = false
		config, err = conf.Load(source)
	}
	if err != nil {
		c.find(blocker, "directives", "%v.", err)
		return
	}
	settings := config.Settings
	c.hasConfig, c.sentinel, c.cluster = true, source.Sentinel, settings.Cluster.Enabled
	c.valkey = strings.Contains(strings.ToLower(settings.Process.ConfigFile), "valkey")
	c.Read = append(c.Read, path+": a config file.")
	for _, fault := range config.Faults {
		c.find(blocker, "directives", "%v", fault)
	}
	for _, warning := range config.Warnings {
		c.find(note, "directives", "%s", warning)
	}
	c.noteWithoutEffect(conf.WithoutEffect(settings))
	c.checkCertificates(settings)
	if source.Sentinel {
		c.checkSentinel(settings, config.SentinelLines)
		return
	}
	probe, err := keyspace.NewProbe(settings)
	if err == nil {
		probe.Close()
	}
	c.findInFile("users", err)
	c.checkNamedData(settings)
	if c.valkey && !settings.Process.HideUserDataFromLog {
		c.find(note, "directives", "Valkey hides users' data from its log unless told not to. For the same here, add 'hide-user-data-from-log yes', or start Understudy as valkey-server.")
	}
}

func (c *checker) noteWithoutEffect(names []string) {
	if len(names) > 0 {
		c.find(note, "directives", "These directives are accepted, and have no effect: %s.", strings.Join(names, ", "))
	}
}

// findInFile tells a file that is wrong from one that is out of reach, as it is when the check runs on another machine.
func (c *checker) findInFile(topic string, err error) {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, fs.ErrPermission):
		c.find(unchecked, topic, "%v. Run the check on the server's machine, as its user.", err)
	case err != nil:
		c.find(blocker, topic, "%v", err)
	}
}

func (c *checker) checkCertificates(settings *pb.Settings) {
	if settings.Tls.Port != 0 {
		_, err := actors.ServerTLS(settings)
		c.findInFile("tls", err)
	}
	if settings.Tls.Replication || settings.Tls.Cluster {
		_, err := actors.ClientTLS(settings)
		c.findInFile("tls", err)
	}
}

// checkSentinel leaves out each line that is refused, to find the next.
func (c *checker) checkSentinel(settings *pb.Settings, lines []conf.Line) {
	for {
		err := sentinel.Check(settings, lines)
		fault, placed := errors.AsType[*conf.Error](err)
		at := slices.IndexFunc(lines, func(line conf.Line) bool { return placed && line.File == fault.File && line.Number == fault.Number })
		if at < 0 {
			c.findInFile("users", err)
			return
		}
		c.find(blocker, "directives", "%v", fault)
		lines = slices.Delete(lines, at, at+1)
	}
}

// checkNamedData reads the files that a server with these settings would load.
func (c *checker) checkNamedData(settings *pb.Settings) {
	p := settings.Persistence
	c.strictVersions = p.RdbVersionCheck == "strict"
	names := []string{p.Dbfilename}
	if p.Appendonly {
		names = []string{filepath.Join(p.Appenddirname, aof.ManifestName(p.Appendfilename)), p.Appendfilename, p.Dbfilename}
	}
	for _, name := range names {
		path := conf.Resolve(settings, name)
		info, err := os.Stat(path)
		emptyLog := err == nil && info.Size() == 0 && name == p.Appendfilename
		if errors.Is(err, fs.ErrNotExist) || emptyLog {
			continue
		}
		c.findInFile("data", c.checkPath(path))
		if c.databases > settings.Keyspace.Databases {
			c.find(blocker, "directives", "There are keys in database %d. Set 'databases %d' or more.", c.databases-1, c.databases)
		}
		return
	}
	c.find(note, "data", "There is no data file in %s, so only the directives were checked. Check the server's address too.", settings.Process.Dir)
}

// checkRunningDirectives takes the names and values of CONFIG GET, which does not say which of them a file sets.
func (c *checker) checkRunningDirectives(running map[string]string) {
	var unknown, ignored, differing []string
	defaults := conf.Default()
	for _, name := range slices.Sorted(maps.Keys(running)) {
		value, ours := running[name], conf.Get(defaults, name)
		if value == "" || name == "dir" || len(ours) == 2 && ours[1] == value {
			continue
		}
		if len(ours) == 0 {
			unknown = append(unknown, name)
			continue
		}
		config, err := conf.Load(conf.Source{Arguments: []string{conf.Join(name, value)}})
		fault, refused := errors.AsType[*conf.Error](err)
		switch {
		case refused:
			c.find(blocker, "directives", "'%s': %v", fault.Text, fault.Cause)
		case err != nil:
			c.find(unchecked, "directives", "%s: %v.", name, err)
		case c.valkey && slices.Contains(valkeyDefaults, name):
			differing = append(differing, "'"+name+" "+value+"'")
		default:
			ignored = append(ignored, conf.WithoutEffect(config.Settings)...)
		}
	}
	c.noteWithoutEffect(slices.Compact(slices.Sorted(slices.Values(ignored))))
	if len(differing) > 0 {
		c.find(note, "directives", "Understudy's defaults are Redis's. To go on as now, have these in the config file: %s.", strings.Join(differing, ", "))
	}
	if len(unknown) > 0 {
		c.find(note, "directives", "These directives are not known, so take them out of the config file if it has them: %s.", strings.Join(unknown, ", "))
	}
}
