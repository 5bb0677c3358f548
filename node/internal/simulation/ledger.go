package simulation

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
)

// ledger knows which writes have reached a machine's disk, whatever its node did with them later.
// It finds them by their marks in the files' bytes, and so takes nothing on the node's word.
type ledger struct {
	dir string
	// usesLog is appendonly. BGREWRITEAOF makes an AOF without it, which no start loads.
	usesLog bool
	// isCache is a server with neither that nor save rules.
	isCache bool

	mu sync.Mutex
	// reached are the writes that have been in the files which a start would load.
	reached writeSet
	// destroyed are the writes that reached it, and that a fault has taken with the whole disk.
	destroyed writeSet
	// How often a fault has put other files in place of the disk's, and how often none.
	disksReplaced, disksLost int
}

func newLedger(dir string) *ledger {
	return &ledger{dir: dir, reached: writeSet{}, destroyed: writeSet{}}
}

func (l *ledger) note(image simdisk.Image) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.Copy(l.reached, l.loadable(image))
}

func (l *ledger) hasReached(write int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.reached[write]
}

// dataFiles returns the files that hold the dataset, in order: the AOF's, or else dump.rdb.
func (l *ledger) dataFiles(image simdisk.Image) []string {
	logDir := filepath.Join(l.dir, "appendonlydir")
	manifest, hasLog := image[filepath.Join(logDir, "appendonly.aof.manifest")]
	if !hasLog || !l.usesLog {
		return []string{filepath.Join(l.dir, "dump.rdb")}
	}
	var paths []string
	for entry := range strings.Lines(string(manifest)) {
		// file NAME seq N type KIND
		words := strings.Fields(entry)
		if len(words) >= 6 && words[0] == "file" && words[5] != "h" {
			paths = append(paths, filepath.Join(logDir, words[1]))
		}
	}
	return paths
}

func (l *ledger) loadable(image simdisk.Image) writeSet {
	found := writeSet{}
	for _, path := range l.dataFiles(image) {
		data := image[path]
		if strings.HasSuffix(path, ".aof") {
			// A command that was cut short has not reached the disk.
			data = data[:bytes.LastIndex(data, []byte("\r\n"))+1]
		}
		found.addMarksIn(data)
	}
	return found
}

// rescued includes the unfinished batch that a start has set aside, in which a command may be whole.
func (l *ledger) rescued(image simdisk.Image) writeSet {
	found := writeSet{}
	for path, data := range image {
		if strings.HasPrefix(path, filepath.Join(l.dir, "rescue")+"/") || strings.Contains(path, ".aof.torn") {
			found.addMarksIn(data)
		}
	}
	return found
}

// backup is a copy of a machine's disk and config file.
type backup struct {
	files  simdisk.Image
	config string
}

func (m *machine) backUp() backup {
	config := m.config
	if m.process != nil {
		text, err := os.ReadFile(m.process.configFile)
		m.world.must(err)
		config = string(text)
	}
	return backup{m.disk.Files(), config}
}

// replaceDisk ends the process, and leaves the machine with other files.
func (m *machine) replaceDisk(files simdisk.Image) {
	m.kill()
	l := m.ledger
	l.mu.Lock()
	l.reached = l.loadable(files)
	l.disksReplaced++
	l.mu.Unlock()
	m.disk.Replace(m.world.dir, files)
}

// loseDisk leaves the config file, as if that were on another volume.
func (m *machine) loseDisk() {
	m.kill()
	m.world.journal.notef("%s loses its disk", m)
	m.ledger.note(m.disk.Files())
	maps.Copy(m.ledger.destroyed, m.ledger.reached)
	m.ledger.disksLost++
	m.replaceDisk(nil)
}

// loseData leaves the cluster's file too.
func (m *machine) loseData() {
	m.kill()
	path := filepath.Join(m.world.dir, "nodes.conf")
	kept := simdisk.Image{path: m.disk.Files()[path]}
	m.loseDisk()
	m.world.journal.notef("%s keeps its nodes.conf", m)
	m.replaceDisk(kept)
}

// rebuild is a new machine under the old name and address.
func (m *machine) rebuild() {
	m.loseDisk()
	m.config = m.firstConfig
}

// rollBack puts an old copy of the disk in place of the present one.
func (m *machine) rollBack(old backup) {
	m.kill()
	m.world.journal.notef("%s gets an old copy of its disk", m)
	clear(m.ledger.destroyed)
	m.replaceDisk(old.files)
	m.config = old.config
}

// lastLogFile returns the AOF file that takes the appends, or nothing without an AOF.
func (m *machine) lastLogFile(files simdisk.Image) string {
	paths := m.ledger.dataFiles(files)
	if len(paths) == 0 || !strings.HasSuffix(paths[len(paths)-1], ".incr.aof") {
		return ""
	}
	return paths[len(paths)-1]
}

// cutLog takes a share off the end of the AOF, synced or not, as a disk that lied would.
func (m *machine) cutLog(share float64) {
	m.kill()
	files := m.disk.Files()
	path := m.lastLogFile(files)
	if path == "" {
		return
	}
	kept := int(float64(len(files[path])) * (1 - share))
	m.world.journal.notef("%s keeps %d of the %d bytes of its AOF", m, kept, len(files[path]))
	files[path] = slices.Clip(files[path][:kept])
	clear(m.ledger.destroyed)
	m.replaceDisk(files)
}
