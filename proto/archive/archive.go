// Package archive is the format of a backup directory or bucket: the names of its files, the
// description that makes a snapshot a backup, and which files a restore needs or retention spares.
package archive

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"
)

// Version is the format that is written, except by a shard of a cluster.
const Version = 1

// shardVersion adds a shard's slots. It is the newest that this release reads.
const shardVersion = 2

// MaxDescriptionBytes bounds what is read of a description.
const MaxDescriptionBytes = 64 << 10

const nameLayout = "20060102T150405.000Z"

var (
	backupFile  = regexp.MustCompile(`^backup-([0-9T.]{19}Z)\.(rdb|json)$`)
	segmentFile = regexp.MustCompile(`^log-([0-9T.]{19}Z)-(\d{8,18})(?:\.open|-(\d{1,18})-([0-9a-f]{8})\.aof)$`)
)

// Name names a backup, or a log, by the Unix time at which it began. Names sort by time.
func Name(timeMs int64) string { return time.UnixMilli(timeMs).UTC().Format(nameLayout) }

// TimeOf is the reverse of Name.
func TimeOf(name string) (timeMs int64, ok bool) {
	at, err := time.Parse(nameLayout, name)
	return at.UnixMilli(), err == nil && Name(at.UnixMilli()) == name
}

// Backup describes a verified snapshot. It is written last: a snapshot without one is no backup.
type Backup struct {
	Version int    `json:"version"`
	TimeMs  int64  `json:"time_ms"`
	Source  string `json:"source"`
	// Requested says that somebody asked for it.
	Requested bool   `json:"requested"`
	Size      int64  `json:"size"`
	SHA256    string `json:"sha256"`
	Keys      int64  `json:"keys"`
	Databases int64  `json:"databases"`
	Lineage   string `json:"lineage"`
	// Log names the log that goes on from the snapshot, from FirstSegment on. It is empty without one.
	Log          string `json:"log"`
	FirstSegment int64  `json:"first_segment"`
	// Shard is the id of a cluster's shard, and Slots those that it owned, as in 0-99,200.
	Shard string `json:"shard,omitempty"`
	Slots string `json:"slots,omitempty"`
}

// OldestVersion returns the first format that holds all of the description.
func (b Backup) OldestVersion() int {
	if b.Shard == "" {
		return Version
	}
	return shardVersion
}

// Name returns the backup's name.
func (b Backup) Name() string { return Name(b.TimeMs) }

// SnapshotFile returns the name of the backup's RDB file.
func (b Backup) SnapshotFile() string { return "backup-" + b.Name() + ".rdb" }

// DescriptionFile returns the name of the file that holds Bytes.
func (b Backup) DescriptionFile() string { return "backup-" + b.Name() + ".json" }

// Bytes returns the description as its file holds it.
func (b Backup) Bytes() []byte {
	text, _ := json.MarshalIndent(b, "", "  ") // every field can be encoded
	return append(text, '\n')
}

// ParseBackup reads the description in a file of some name.
func ParseBackup(file string, text []byte) (b Backup, err error) {
	const maxDatabases = 1 << 31
	err = json.Unmarshal(text, &b)
	_, logNamed := TimeOf(b.Log)
	switch {
	case b.Version > shardVersion:
		err = fmt.Errorf("it has version %d, and this release reads up to version %d", b.Version, shardVersion)
	case err != nil:
	case b.Version < 1 || len(b.SHA256) != 64 || b.Databases < 1 || b.Databases >= maxDatabases || b.Log != "" && (!logNamed || b.FirstSegment < 1):
		err = errors.New("it is incomplete")
	case b.DescriptionFile() != file:
		err = fmt.Errorf("it describes %s", b.Name())
	}
	if err != nil {
		return Backup{}, fmt.Errorf("%s: %w", file, err)
	}
	return b, nil
}

// Segment is one file of a log: timestamps and checksummed batches, as in an AOF.
type Segment struct {
	Log    string
	Number int64
	// Sealed says that it is complete. Only then are its last timestamp and its CRC-32C known.
	Sealed      bool
	LastSeconds int64
	CRC         uint32
}

// File returns the name of the segment's file.
func (s Segment) File() string {
	if !s.Sealed {
		return fmt.Sprintf("log-%s-%08d.open", s.Log, s.Number)
	}
	return fmt.Sprintf("log-%s-%08d-%d-%08x.aof", s.Log, s.Number, s.LastSeconds, s.CRC)
}

// ParseSegment reads the name of a segment's file.
func ParseSegment(file string) (s Segment, ok bool) {
	parts := segmentFile.FindStringSubmatch(file)
	if parts == nil {
		return s, false
	}
	// The pattern has bounded the digits.
	number, _ := strconv.ParseInt(parts[2], 10, 64)
	seconds, _ := strconv.ParseInt(parts[3], 10, 64)
	crc, _ := strconv.ParseUint(parts[4], 16, 32)
	s = Segment{Log: parts[1], Number: number, Sealed: parts[3] != "", LastSeconds: seconds, CRC: uint32(crc)}
	_, named := TimeOf(s.Log)
	return s, named && s.File() == file
}
