package rescue

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	directoryName = "rescue"
	nameLayout    = "20060102T150405.000Z"

	writesSuffix      = ".aof"
	wholeSuffix       = ".rdb"
	descriptionSuffix = ".json"

	descriptionVersion  = 1
	maxDescriptionBytes = 64 << 10

	sourceBacklog  = "backlog"
	sourceAOF      = "aof"
	sourceSnapshot = "snapshot"
)

// A rescue is named by its time and its server's port. Other files in the directory are left alone.
var fileName = regexp.MustCompile(`^((\d{8}T\d{6}\.\d{3}Z)-\d+)\.(aof|rdb|json)$`)

// description is the JSON file beside a rescue. Later versions may add fields.
type description struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Port    int64     `json:"port"`
	// File is empty, and Error says why, if the writes could not be kept.
	File     string `json:"file,omitempty"`
	Error    string `json:"error,omitempty"`
	Source   string `json:"source,omitempty"`
	WhyWhole string `json:"why_whole,omitempty"`
	Writes   int64  `json:"writes,omitempty"`
	Bytes    int64  `json:"bytes"`

	Master         string `json:"master"`
	OwnPosition    string `json:"own_position"`
	MasterPosition string `json:"master_position"`
	Fork           int64  `json:"fork"`
	Offset         int64  `json:"offset"`
	// Slots are those that the master had taken, if that is why keys were given up.
	Slots string `json:"slots,omitempty"`

	name string
}

func (d description) whole() bool { return strings.HasSuffix(d.File, wholeSuffix) }

func (d description) content() string {
	switch {
	case d.Error != "":
		return "nothing"
	case d.whole():
		return "all the data"
	case d.Slots != "":
		return counted(d.Writes, "key")
	case d.Writes == 0:
		return "some writes"
	}
	return counted(d.Writes, "write")
}

// repeats reports whether an earlier rescue has the same writes, as after a sync that broke off.
func (d description) repeats(earlier description) bool {
	now, _ := position.Parse(d.OwnPosition) // without a head it repeats nothing
	then, _ := position.Parse(earlier.OwnPosition)
	sameData := now.Head() != "" && now.Head() == then.Head() && now.Written == then.Written
	return sameData && earlier.File != "" && earlier.Fork == d.Fork
}

// store is the directory of rescues. A data file gets its name only once it is whole and synced,
// and before its description does, so a file that a crash has left undescribed is still sound.
type store struct {
	files disk.FS
	dir   string
	port  int64
}

func directoryOf(s *pb.Settings) string { return conf.Resolve(s, directoryName) }
func portOf(s *pb.Settings) int64       { return cmp.Or(s.Network.Port, s.Tls.Port) }

func storeFor(files disk.FS, s *pb.Settings) store { return store{files, directoryOf(s), portOf(s)} }

func (s store) path(name string) string { return filepath.Join(s.dir, name) }

// temp is the one unfinished file that this server may have. The next replaces it.
func (s store) temp() string { return s.path(fmt.Sprintf("temp-%d", s.port)) }

func (s store) sizeOf(name string) int64 {
	size, _ := disk.SizeOf(s.files, s.path(name)) // whoever reads it meets the error
	return size
}

func (s store) make() error {
	err := s.files.Mkdir(s.dir)
	if err != nil {
		return err
	}
	return s.files.SyncDir(filepath.Dir(s.dir))
}

// keepWrites makes a file of what fill puts in the transcript and notes it in d, unless that is nothing.
func (s store) keepWrites(d *description, source string, fill func(*transcript) error) error {
	err := s.make()
	if err != nil {
		return err
	}
	file, err := s.files.Create(s.temp())
	if err != nil {
		return err
	}
	buffer := bufio.NewWriterSize(file, 64<<10)
	out := newTranscript(buffer)
	err = cmp.Or(fill(out), buffer.Flush(), file.Sync(), file.Close())
	name := d.name + writesSuffix
	if err == nil && out.writes > 0 {
		err = disk.Publish(s.files, s.temp(), s.path(name))
	}
	if err != nil || out.writes == 0 {
		_ = s.files.Remove(s.temp()) // the first error is the one to report
		return err
	}
	d.Source, d.File, d.Writes, d.Bytes = source, name, out.writes, out.bytes
	return nil
}

func (s store) describe(d description) error {
	text, err := json.MarshalIndent(d, "", "  ")
	if err == nil {
		err = s.make()
	}
	if err != nil {
		return err
	}
	return disk.WriteAtomically(s.files, s.path(d.name+descriptionSuffix), append(text, '\n'))
}

// probe returns once the disk has synced a byte, or has refused to.
func (s store) probe() {
	_ = disk.Copy(s.files, strings.NewReader("\n"), s.temp()) // a failure is an answer too
	_ = s.files.Remove(s.temp())
}

// list returns the rescues, oldest first. One whose data file has been removed is over.
func (s store) list() ([]description, error) {
	files, err := s.files.List(s.dir)
	if err != nil && !disk.Missing(err) {
		return nil, err
	}
	var found []description
	for _, file := range files {
		match := fileName.FindStringSubmatch(file)
		if match == nil {
			continue
		}
		d := s.read(match[1], match[2])
		if !strings.HasSuffix(file, descriptionSuffix) {
			d.File, d.Bytes, d.Error = file, s.sizeOf(file), ""
		}
		listed := len(found) > 0 && found[len(found)-1].name == d.name
		switch {
		case listed && d.File == file:
			found[len(found)-1] = d
		case !listed && (d.File == file || d.Error != ""):
			found = append(found, d)
		}
	}
	return found, nil
}

// read makes do with the name where the description is missing or damaged.
func (s store) read(name, stamp string) description {
	d := description{Fork: position.NoFork}
	file := name + descriptionSuffix
	if s.sizeOf(file) <= maxDescriptionBytes {
		text, _ := disk.ReadFile(s.files, s.path(file))
		_ = json.Unmarshal(text, &d)
	}
	d.name, d.File = name, ""
	d.Time, _ = time.Parse(nameLayout, stamp)
	return d
}

// tidy removes the rescues that are past the bounds, and returns the others.
func (s store) tidy(settings *pb.Settings, now time.Time, log *slog.Logger) ([]description, error) {
	found, err := s.list()
	if err != nil {
		return nil, err
	}
	_ = s.files.Remove(s.temp()) // it is there only after a crash
	var kept []description
	var failures error
	for i, bound := range pastBounds(found, settings.Replication, now) {
		d := found[i]
		if bound != "" {
			err := s.remove(d)
			if err == nil {
				log.Warn(fmt.Sprintf("Removed the rescue %s, which held %s: it is past %s.", s.path(d.name), d.content(), bound))
				continue
			}
			failures = errors.Join(failures, err)
		}
		kept = append(kept, d)
	}
	return kept, failures
}

func (s store) remove(d description) error {
	for _, suffix := range []string{writesSuffix, wholeSuffix, descriptionSuffix} {
		err := s.files.Remove(s.path(d.name + suffix))
		if err != nil && !disk.Missing(err) {
			return err
		}
	}
	return nil
}

// pastBounds names, for each rescue, the directive that has no room for it. Newer ones get room
// first. The newest file stays whatever its size, and if it is too large it takes no room from the
// others, since removing them would not make it fit.
func pastBounds(found []description, bounds *pb.ReplicationSettings, now time.Time) []string {
	past := make([]string, len(found))
	room, newest := bounds.RescueMaxSize, true
	for i, d := range slices.Backward(found) {
		switch {
		case bounds.RescueMaxAge > 0 && now.Unix()-d.Time.Unix() > bounds.RescueMaxAge:
			past[i] = "rescue-max-age"
		case bounds.RescueMaxSize == 0:
		case d.Bytes <= room:
			room -= d.Bytes
		case !newest:
			past[i] = "rescue-max-size"
		}
		newest = newest && d.File == ""
	}
	return past
}
