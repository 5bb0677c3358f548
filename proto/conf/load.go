package conf

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	commandLine   = "the command line"
	standardInput = "standard input"
	sentinelPort  = 26379
	// maxFiles bounds includes that multiply without forming a cycle.
	maxFiles = 1000
)

// Source says where a configuration comes from. Later parts override earlier ones.
type Source struct {
	File  string
	Stdin io.Reader
	// Arguments holds lines in the syntax of the file.
	Arguments []string
	// Sentinel allows "sentinel" lines, and gives a sentinel's defaults.
	Sentinel bool
	// NamedValkey gives Valkey's default for hide-user-data-from-log, to a program that has taken its place.
	NamedValkey bool
	// DirMayBeLost is for tools that must work when the data directory is gone.
	DirMayBeLost bool
	// KeepGoing collects the faults of lines in Config.Faults, instead of stopping at the first.
	KeepGoing bool
}

// Config is a loaded configuration.
type Config struct {
	Settings *pb.Settings
	// SentinelLines holds the lines that start with "sentinel", in order and unchecked.
	SentinelLines []Line
	// Warnings are about lines that were accepted but may not mean what their writer meant.
	Warnings []string
	// Faults are the lines that were refused, with Source.KeepGoing.
	Faults []*Error
}

// Load reads and checks a configuration. A fault in a line comes back as an *Error.
func Load(source Source) (*Config, error) {
	l, err := newLoader(source.Sentinel, source.NamedValkey)
	if err != nil {
		return nil, err
	}
	l.dirMayBeLost, l.keepGoing = source.DirMayBeLost, source.KeepGoing
	if source.File != "" {
		l.Settings.Process.ConfigFile = Resolve(l.Settings, source.File)
		if err := l.file(l.Settings.Process.ConfigFile); err != nil {
			return nil, err
		}
	}
	if source.Stdin != nil {
		data, err := readAll(source.Stdin)
		if err != nil {
			return nil, fmt.Errorf("can't read the configuration from %s: %w", standardInput, err)
		}
		if err := l.text(standardInput, data); err != nil {
			return nil, err
		}
		l.Settings.Process.Overrides, _, _ = decode(data) // it has just been decoded
	}
	if err := l.lines(commandLine, source.Arguments); err != nil {
		return nil, err
	}
	l.Settings.Process.Overrides = append(l.Settings.Process.Overrides, source.Arguments...)
	if l.Settings.Cluster.Enabled && l.Settings.Replication.MasterHost != "" {
		return nil, l.masterLine.failWithFix(errors.New("replicaof directive not allowed in cluster mode"), "Use CLUSTER REPLICATE.")
	}
	if l.Settings.Replication.Durability == "quorum" {
		// A voter's acknowledgement means that the write is on its disk.
		l.Settings.Persistence.Appendfsync, l.Settings.Persistence.NoAppendfsyncOnRewrite = "always", false
	}
	return &l.Config, nil
}

type loader struct {
	Config
	sentinel     bool
	dirMayBeLost bool
	keepGoing    bool
	open         []os.FileInfo // the chain of includes being read
	filesRead    int
	sawSave      bool
	masterLine   Line
	userFiles    map[string]string
}

func newLoader(sentinel, namedValkey bool) (*loader, error) {
	l := &loader{Config: Config{Settings: defaultsFor(sentinel, namedValkey)}, sentinel: sentinel, userFiles: map[string]string{}}
	if err := setDir(l.Settings, []string{"."}); err != nil {
		return nil, fmt.Errorf("can't use the working directory: %w", err)
	}
	return l, nil
}

func defaultsFor(sentinel, namedValkey bool) *pb.Settings {
	s := Default()
	s.Process.NamedValkey, s.Process.HideUserDataFromLog = namedValkey, namedValkey
	if sentinel {
		s.Network.Port, s.Security.ProtectedMode = sentinelPort, false
	}
	return s
}

func (l *loader) file(path string) error {
	cannotOpen := func(err error) error { return fmt.Errorf("can't open config file '%s': %w", path, systemRefusal(err)) }
	info, err := os.Stat(path)
	if err != nil {
		return cannotOpen(err)
	}
	if slices.ContainsFunc(l.open, func(open os.FileInfo) bool { return os.SameFile(open, info) }) {
		return fmt.Errorf("'%s' includes itself", path)
	}
	if l.filesRead++; l.filesRead > maxFiles {
		return fmt.Errorf("more than %d files are included", maxFiles)
	}
	data, err := readFile(path)
	if err != nil {
		return cannotOpen(err)
	}
	l.open = append(l.open, info)
	defer func() { l.open = l.open[:len(l.open)-1] }()
	return l.text(path, data)
}

func (l *loader) text(file string, data []byte) error {
	lines, _, err := decode(data)
	if err != nil {
		return fmt.Errorf("can't read %s: %w", file, err)
	}
	return l.lines(file, lines)
}

func (l *loader) lines(file string, lines []string) error {
	for i, text := range lines {
		err := l.textLine(file, i+1, text)
		fault, placed := errors.AsType[*Error](err)
		if placed && l.keepGoing {
			l.Faults = append(l.Faults, fault)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) textLine(file string, number int, text string) error {
	line, err := parseLine(file, number, text)
	if err != nil || len(line.Words) == 0 {
		return err
	}
	if !utf8.ValidString(text) {
		l.Warnings = append(l.Warnings, line.failWithFix(errNotUTF8, "If clients send it as UTF-8, save the file as UTF-8.").Error())
	}
	err = l.line(line)
	_, placed := errors.AsType[*Error](err)
	if err == nil || placed {
		return err
	}
	return line.Fail(err)
}

func (l *loader) line(line Line) error {
	name, arguments := line.name(), line.Words[1:]
	security := l.Settings.Security
	switch d := lookup(name); {
	case name == "save":
		return l.save(d, arguments)
	case name == "dir" && len(arguments) == 1 && l.dirMayBeLost:
		return setLostDir(l.Settings, arguments[0])
	case d != nil:
		if d.name == "replicaof" {
			l.masterLine = line
		}
		return d.apply(l.Settings, arguments)
	case name == "include" && len(arguments) == 1:
		return l.include(line)
	case name == "user" && len(arguments) > 0:
		return l.user(line)
	case name == "rename-command" && len(arguments) == 2:
		security.RenameCommand = append(security.RenameCommand, &pb.Words{Words: arguments})
	case name == "include" || name == "user" || name == "rename-command":
		return errArgumentCount
	case name == "sentinel" && !l.sentinel:
		return line.failWithFix(errors.New("sentinel directive while not in sentinel mode"), "Start it with 'understudy sentinel', or add --sentinel.")
	case name == "sentinel" && len(arguments) > 0:
		l.SentinelLines = append(l.SentinelLines, line)
	case name == "sentinel":
	case name == "loadmodule":
		return line.failWithFix(errors.New("loadmodule is not supported: Understudy cannot run Redis modules"), "Remove the line if nothing uses the module.")
	case slices.Contains(retired, name):
		remember(l.Settings, name, "")
	default:
		return errUnknown
	}
	return nil
}

func setLostDir(s *pb.Settings, dir string) error {
	err := setDir(s, []string{dir})
	if err == nil || dir == "" {
		return err
	}
	dir, err = LocalPath(dir)
	s.Process.Dir = Resolve(s, dir)
	return err
}

// save lines add up, after the first has replaced the default. An empty one starts again.
func (l *loader) save(d *directive, arguments []string) error {
	persistence := l.Settings.Persistence
	earlier := persistence.Save
	if err := d.apply(l.Settings, arguments); err != nil {
		return err
	}
	if l.sawSave && len(persistence.Save) > 0 {
		persistence.Save = append(earlier, persistence.Save...)
	}
	l.sawSave = true
	return nil
}

// user lets one file override another's user, as a rewritten file must for those it includes.
func (l *loader) user(line Line) error {
	name, security := line.Words[1], l.Settings.Security
	if file, declared := l.userFiles[name]; declared {
		if file == line.File {
			return refusal("Duplicate user found. A user can only be defined once in config files")
		}
		security.User = slices.DeleteFunc(security.User, func(user *pb.Words) bool { return user.Words[0] == name })
	}
	l.userFiles[name] = line.File
	security.User = append(security.User, &pb.Words{Words: line.Words[1:]})
	return nil
}

// include looks for a relative path where Redis does, and failing that beside the including file.
func (l *loader) include(line Line) error {
	pattern := line.Words[1]
	places := []string{Resolve(l.Settings, pattern)}
	if !filepath.IsAbs(pattern) && filepath.IsAbs(line.File) {
		places = append(places, filepath.Join(filepath.Dir(line.File), pattern))
	}
	var paths []string
	for _, place := range places {
		if _, err := os.Stat(place); err == nil {
			paths = []string{place}
		} else if paths, err = filepath.Glob(place); err != nil {
			return err
		}
		// As in a shell, a wildcard skips dot-files, which is where editors keep their copies.
		paths = slices.DeleteFunc(paths, func(path string) bool {
			return strings.HasPrefix(filepath.Base(path), ".") && !strings.HasPrefix(filepath.Base(place), ".")
		})
		if len(paths) > 0 {
			break
		}
	}
	if len(paths) == 0 && !strings.ContainsAny(pattern, "*?[") {
		paths = places[:1]
	}
	for _, path := range paths {
		if err := l.file(path); err != nil {
			return err
		}
	}
	return nil
}
