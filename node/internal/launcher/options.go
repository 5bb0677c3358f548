package launcher

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/understudy-db/understudy/proto/conf"
)

const (
	host       = "127.0.0.1"
	maxMembers = 32
	// groupFile remembers the options, so that the directory alone is enough to resume.
	groupFile        = "group.json"
	groupFileVersion = 1
)

// Options describe a group. Each has the flag of its name.
type Options struct {
	Dir          string        `json:"-"`
	Port         int           `json:"port"`
	SentinelPort int           `json:"sentinel_port"`
	AdminPort    int           `json:"admin_port"`
	Replicas     int           `json:"replicas"`
	Sentinels    int           `json:"sentinels"`
	Name         string        `json:"name"`
	DownAfter    time.Duration `json:"down_after_ns"`
	Durability   string        `json:"durability"`
	// In a cluster, Replicas counts those of each master, and there are no sentinels.
	Cluster bool `json:"cluster,omitempty"`
	Masters int  `json:"masters"`
}

// Defaults returns the options of a group started with no flags.
func Defaults() Options {
	return Options{Dir: "understudy-data", Port: 6379, SentinelPort: 26379, AdminPort: defaultAdminPort, Replicas: 2, Sentinels: 3, Masters: 3, Name: "mymaster", DownAfter: 2 * time.Second, Durability: "async"}
}

type savedGroup struct {
	Version int `json:"version"`
	Options
}

// Saved returns the options that a directory's group last ran with, or else the defaults.
func Saved(dir string) (Options, error) {
	saved := savedGroup{Options: Defaults()}
	saved.Dir = dir
	path := filepath.Join(dir, groupFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return saved.Options, nil
	}
	if err == nil {
		err = json.Unmarshal(conf.PlainText(data), &saved)
	}
	if err == nil && saved.Version != groupFileVersion {
		err = fmt.Errorf("it has version %d, and this release reads version %d", saved.Version, groupFileVersion)
	}
	if err != nil {
		return Options{}, fmt.Errorf("can't read %s: %w", path, err)
	}
	return saved.Options, nil
}

func (o Options) save() error {
	data, err := json.MarshalIndent(savedGroup{groupFileVersion, o}, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(o.Dir, groupFile)
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = file.Write(append(data, '\n'))
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func (o Options) check() error {
	const maxPort = 65535
	switch {
	case o.Durability != "async" && o.Durability != "quorum":
		return errors.New("--durability must be async or quorum")
	case o.Durability == "quorum" && o.Replicas < 2:
		return errors.New("--durability quorum needs --replicas of at least 2, for three voters")
	case o.Cluster:
		return o.checkCluster()
	case o.Replicas < 0 || o.Replicas > maxMembers:
		return fmt.Errorf("--replicas must be from 0 to %d", maxMembers)
	case o.Sentinels < 0 || o.Sentinels > maxMembers:
		return fmt.Errorf("--sentinels must be from 0 to %d", maxMembers)
	case o.Port < 1 || o.Port > maxPort-o.Replicas:
		return fmt.Errorf("--port must be from 1 to %d", maxPort-o.Replicas)
	case o.SentinelPort < 1 || o.SentinelPort > maxPort+1-o.Sentinels:
		return fmt.Errorf("--sentinel-port must be from 1 to %d", maxPort+1-o.Sentinels)
	case o.Sentinels > 0 && o.Port < o.SentinelPort+o.Sentinels && o.SentinelPort <= o.Port+o.Replicas:
		return fmt.Errorf("the servers' ports (%d to %d) overlap the sentinels': move either with --port or --sentinel-port", o.Port, o.Port+o.Replicas)
	case o.Name == "" || strings.Trim(strings.ToLower(o.Name), "abcdefghijklmnopqrstuvwxyz0123456789.-_") != "":
		return errors.New("--name may hold only letters, digits, dots, hyphens and underscores")
	case o.DownAfter < 100*time.Millisecond:
		return errors.New("--down-after must be at least 100ms")
	}
	return nil
}

// lockDir keeps a second launcher out until the file is closed or this process ends.
func lockDir(dir string) (*os.File, error) {
	err := os.MkdirAll(dir, 0o700)
	if err != nil {
		return nil, fmt.Errorf("%w: choose another directory with --dir", err)
	}
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		lock.Close()
		return nil, fmt.Errorf("a group is already running in %s: stop it, or choose another directory with --dir", dir)
	}
	return lock, nil
}

func (m *member) checkPort() error {
	flag := "--port"
	listener, err := net.Listen("tcp", m.address())
	if err == nil {
		listener.Close()
	}
	if m.sentinel {
		flag = "--sentinel-port"
		gossip, udpErr := net.ListenPacket("udp", m.address())
		if udpErr == nil {
			gossip.Close()
		} else if err == nil {
			err = udpErr
		}
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("port %d, which %s needs, is taken: stop what listens there, or move with %s", m.port, m.name, flag)
	} else if err != nil {
		return fmt.Errorf("%s can't use port %d (%w): move with %s", m.name, m.port, err, flag)
	}
	return nil
}
