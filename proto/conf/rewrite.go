package conf

import (
	"errors"
	"slices"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ErrNoFile is CONFIG REWRITE's error on a server that has no file.
var ErrNoFile error = refusal("The server is running without a config file")

// RewriteOptions add to what Rewrite takes from the settings.
type RewriteOptions struct {
	// All writes every directive, even those at their defaults.
	All bool
	// Sentinel compares with a sentinel's defaults, and replaces the file's "sentinel" lines with
	// SentinelLines, each of which starts with that word.
	Sentinel      bool
	SentinelLines [][]string
}

// Rewrite makes the config file say what the settings do, users included, and keeps its comments
// and order. It replaces the file atomically and durably, so it blocks on the disk.
func Rewrite(s *pb.Settings, options RewriteOptions) error {
	path := s.Process.ConfigFile
	if path == "" {
		return ErrNoFile
	}
	file, err := openDocument(path)
	if err != nil {
		return err
	}
	initial := defaultsFor(options.Sentinel, s.Process.NamedValkey)
	present := file.keys(settingsKey)
	var lines [][]string
	for _, d := range table() {
		if options.All || present[d.name] || d.get(s) != d.get(initial) {
			lines = append(lines, d.fileLines(s)...)
		}
	}
	for _, user := range s.Security.User {
		lines = append(lines, append([]string{"user"}, user.Words...))
	}
	file.replace(lines, settingsKey)
	if options.Sentinel {
		file.replace(options.SentinelLines, sentinelKey)
	}
	overrideIncludes(file, s, options.Sentinel)
	return file.save()
}

// RewriteSentinelLines replaces only the "sentinel" lines of a file, as Rewrite would.
func RewriteSentinelLines(path string, lines [][]string) error {
	if path == "" {
		return errors.New("the sentinel is running without a config file")
	}
	file, err := openDocument(path)
	if err != nil {
		return err
	}
	file.replace(lines, sentinelKey)
	return file.save()
}

func settingsKey(words []string) string {
	if d := lookup(words[0]); d != nil {
		return d.name
	}
	if strings.EqualFold(words[0], "user") && len(words) > 1 {
		return "user " + words[1]
	}
	return ""
}

// sentinelKey keeps each master's options in their own places, so they stay below its monitor line.
func sentinelKey(words []string) string {
	if !strings.EqualFold(words[0], "sentinel") || len(words) < 2 {
		return ""
	}
	key := "sentinel " + strings.ToLower(words[1])
	if len(words) > 3 {
		key += " " + words[2]
	}
	return key
}

func (d *directive) fileLines(s *pb.Settings) [][]string {
	value := d.get(s)
	lines := [][]string{{value}}
	switch {
	case d.lines != nil:
		lines = d.lines(s)
	case d.name == "dir" && value == "":
		return nil
	case d.is(manyWords) && value != "":
		lines[0] = strings.Fields(value)
	case d.scalar != nil && d.scalar.size:
		bytes, _ := ParseSize(value)
		lines[0][0] = withUnit(bytes)
	}
	for i, arguments := range lines {
		lines[i] = append([]string{d.name}, arguments...)
	}
	return lines
}

// overrideIncludes moves to the end of the file any directive that an included file would
// otherwise decide, so that a restart really brings back the running settings.
func overrideIncludes(file *document, s *pb.Settings, sentinel bool) {
	if !file.keys(func(words []string) string { return strings.ToLower(words[0]) })["include"] {
		return
	}
	l, err := newLoader(sentinel, s.Process.NamedValkey)
	if err != nil || l.lines(file.path, file.lines) != nil {
		// The next start reports the broken include. What the server knows is still worth saving.
		return
	}
	for _, d := range table() {
		if d.get(l.Settings) == d.get(s) || d.name == "replicaof" && s.Cluster.Enabled {
			continue
		}
		lines := d.fileLines(s)
		switch {
		case d.name == "replicaof" && len(lines) == 0:
			lines = [][]string{{d.name, "no", "one"}}
		case d.name == "save" && d.get(s) != "":
			lines = slices.Insert(lines, 0, []string{d.name, ""})
		}
		file.replace(nil, func(words []string) string {
			if lookup(words[0]) == d {
				return d.name
			}
			return ""
		})
		file.add(lines)
	}
}

// SetLines gives some directives new lines in a file, and leaves every other line as it is.
func SetLines(path string, lines ...[]string) error {
	file, err := openDocument(path)
	if err != nil {
		return err
	}
	key := func(words []string) string { return settingsKey(words) + sentinelKey(words) }
	file.replace(lines, func(words []string) string {
		if slices.ContainsFunc(lines, func(line []string) bool { return key(line) == key(words) }) {
			return key(words)
		}
		return ""
	})
	return file.save()
}
