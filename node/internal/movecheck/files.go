package movecheck

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/understudy-db/understudy/node/internal/progress"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	sniffedBytes     = 4096
	batchBytes       = 1 << 20
	maxManifestBytes = 1 << 20
	maxLackingNames  = 100
)

// How each kind of file begins, after any comments.
var (
	logStart      = regexp.MustCompile(`^(#[^\n]*\n)*\*\d+\r\n\$`)
	convertedLog  = regexp.MustCompile(`^(#[^\n]*\n)*\*\d+(\n|\r|\r\r\n)\$`)
	manifestStart = regexp.MustCompile(`(?m)^\s*file\s.*\sseq\s`)
	nodesStart    = regexp.MustCompile(`(?m)^[0-9a-f]{40} \S*:\d`)
)

func (c *checker) checkPath(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return c.checkDirectory(path)
	case info.Mode().IsRegular() && info.Size() == 0:
		return fmt.Errorf("%s is empty", path)
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file: save it as one first", path)
	}
	start, err := readStart(path, sniffedBytes)
	if err != nil {
		return err
	}
	text := conf.PlainText(start)
	switch extension := strings.ToLower(filepath.Ext(path)); {
	case convertedLog.Match(start):
		return fmt.Errorf("%s is an AOF whose line ends have been converted. Copy it again, as a binary file", path)
	case rdb.HasMagic(start) || logStart.Match(start) || extension == ".aof":
		return c.checkData(path, true)
	case extension == ".manifest" || manifestStart.Match(text):
		return c.checkManifest(path)
	case nodesStart.Match(text):
		return fmt.Errorf("%s is a cluster node's own file, which Understudy takes as it is: check the node's config file, or its address", path)
	case extension == ".rdb" || bytes.IndexByte(text, 0) >= 0:
		return fmt.Errorf("%s is not an RDB file, an AOF or a config file. If it is compressed or an archive, unpack it first", path)
	}
	c.checkConfig(path)
	return nil
}

func readStart(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, limit))
}

// checkDirectory prefers the AOF, as a server that has one does.
func (c *checker) checkDirectory(dir string) error {
	for _, pattern := range []string{"*.manifest", "*/*.manifest", "*.aof", "*.rdb"} {
		names, _ := fs.Glob(os.DirFS(dir), pattern) // the patterns are sound
		if len(names) == 1 {
			return c.checkPath(filepath.Join(dir, names[0]))
		}
		if len(names) > 1 {
			return fmt.Errorf("%s holds %s: name the one to check", dir, strings.Join(names, ", "))
		}
	}
	return fmt.Errorf("%s holds no AOF and no RDB file", dir)
}

func (c *checker) checkManifest(path string) error {
	text, err := readStart(path, maxManifestBytes)
	if err != nil {
		return err
	}
	c.log = true
	manifest, err := aof.ParseManifest(text)
	if err != nil {
		c.find(blocker, "data", "%s: %v.", path, err)
		return nil
	}
	parts := manifest.Parts()
	for i, part := range parts {
		err = c.checkData(filepath.Join(filepath.Dir(path), part.Name), i == len(parts)-1)
		if errors.Is(err, fs.ErrNotExist) {
			c.find(blocker, "data", "%s lists %s, which is missing. Copy the whole directory while no rewrite runs.", path, part.Name)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// checkData reads an RDB file, or a file of an AOF, of which the last may have a torn tail.
func (c *checker) checkData(path string, last bool) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	c.hasData = true
	bar := progress.New(c.progress, filepath.Base(path), progress.Bytes, info.Size())
	defer bar.Clear()
	var from int64
	if aof.HasPreamble(file) {
		from, err = c.readSnapshot(path, io.NewSectionReader(file, 0, info.Size()), bar)
	}
	// A server does not look behind the end of an RDB file.
	hasCommands := from < info.Size() && !strings.EqualFold(filepath.Ext(path), ".rdb")
	if err == nil && hasCommands {
		err = c.readCommands(path, file, from, info.Size(), bar)
	}
	switch {
	case errors.Is(err, aof.ErrTorn) && last:
		c.find(note, "data", "%s ends in an unfinished write (%v), as a copy from a running server may. With aof-load-truncated yes, all before it loads.", path, err)
	case errors.Is(err, aof.ErrTorn), errors.Is(err, aof.ErrCorrupt), errors.Is(err, rdb.ErrCorrupt):
		c.find(blocker, "data", "%s is damaged: %v. Save it again at the source.", path, err)
	case errors.Is(err, rdb.ErrUnsupported):
		c.find(blocker, "data", "%s: %v.", path, err)
	default:
		return err
	}
	return nil
}

func (c *checker) readSnapshot(path string, source *io.SectionReader, bar *progress.Bar) (size int64, err error) {
	reader, batch := rdb.NewReader(source), &pb.Records{}
	reader.SkipModules, reader.KnownVersionsOnly = true, c.strictVersions
	for done := false; !done && err == nil; {
		done, err = reader.Read(batch, batchBytes)
		if err == nil {
			c.count(batch.Records)
			for _, code := range reader.Functions {
				c.checkLibrary(string(code))
			}
		}
		bar.Set(reader.Offset(), source.Size())
	}
	for _, found := range reader.Modules {
		c.addModuleData(found)
		c.Keys += found.Keys
		if found.Keys > 0 {
			c.Types[found.Name] += found.Keys
		}
	}
	software := c.identify(rdb.AuxValue(reader.Aux, "understudy-ver"), rdb.AuxValue(reader.Aux, "valkey-ver"), rdb.AuxValue(reader.Aux, "redis-ver"))
	c.Read = append(c.Read, fmt.Sprintf("%s: RDB version %d, from %s.", path, reader.Version, software))
	return reader.Offset(), err
}

func (c *checker) count(records []*pb.Record) {
	for _, record := range records {
		if record.More {
			continue
		}
		c.Keys++
		c.Types[typeNames[record.Type]]++
		c.databases = max(c.databases, int64(record.Db)+1)
		if record.FieldExpiryFloorMs != 0 {
			c.ExpiringHashes++
		}
		c.idempotent = c.idempotent || record.Stream.GetIdempotency() != nil
	}
}

var typeNames = map[pb.ValueType]string{
	pb.ValueType_VALUE_TYPE_STRING: "string", pb.ValueType_VALUE_TYPE_LIST: "list", pb.ValueType_VALUE_TYPE_SET: "set",
	pb.ValueType_VALUE_TYPE_SORTED_SET: "zset", pb.ValueType_VALUE_TYPE_HASH: "hash", pb.ValueType_VALUE_TYPE_STREAM: "stream",
}

func (c *checker) readCommands(path string, file io.ReaderAt, from, size int64, bar *progress.Bar) error {
	reader, err := aof.NewReader(file, from, size, &pb.DataPosition{})
	if err != nil {
		return err
	}
	c.log = true
	for count := 0; ; count++ {
		args, err := reader.Next()
		if err != nil {
			c.Read = append(c.Read, fmt.Sprintf("%s: AOF, commands: %d. The keys that they write are not counted.", path, count))
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		}
		c.noteLogged(args)
		if count%1024 == 0 {
			bar.Set(reader.Offset(), size)
		}
	}
}

func (c *checker) noteLogged(args [][]byte) {
	switch name := args[0]; {
	case !c.probe.Knows(args):
		shown := strings.ToUpper(fmt.Sprintf("%.40s", name))
		if len(c.lacking) < maxLackingNames || c.lacking[shown] > 0 {
			c.lacking[shown]++
		}
	case len(args) == 2 && bytes.EqualFold(name, []byte("select")):
		number, _ := resp.ParseInt(args[1])
		c.databases = max(c.databases, number+1)
	case len(args) > 2 && bytes.EqualFold(name, []byte("function")) && bytes.EqualFold(args[1], []byte("load")):
		c.checkLibrary(string(args[len(args)-1]))
	case len(args) > 3 && bytes.EqualFold(name, []byte("restore")):
		_, err := rdb.ParsePayload(args[1], args[3], true)
		if errors.Is(err, rdb.ErrUnsupported) {
			c.lacking["RESTORE of a module's or a later type"]++
		}
	}
}
