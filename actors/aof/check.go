package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Checker verifies an AOF that no server is writing, and can cut its last file short. Before it
// does, it copies that file whole.
type Checker struct {
	// Fix cuts off damage, and all behind it, once In has said yes.
	Fix bool
	// Until, unless zero, cuts off what was written after that Unix time.
	Until int64
	In    io.Reader
	Out   io.Writer
}

// Check takes a manifest or a single file, and reports whether it is valid in the end.
func (c Checker) Check(path string) bool {
	err := c.check(path)
	if err != nil {
		c.say("%v", err)
	}
	return err == nil
}

func (c Checker) say(format string, args ...any) { _, _ = fmt.Fprintf(c.Out, format+"\n", args...) }

func (c Checker) check(path string) error {
	if !isManifest(path) {
		c.say("Start checking Old-Style AOF")
		return c.checkFile("AOF", path, true)
	}
	c.say("Start checking Multi Part AOF")
	manifest, err := logdir.ReadManifest(disk.OS, path)
	if err != nil {
		return err
	}
	dir, parts := logdir.Dir{Files: disk.OS, Path: filepath.Dir(path)}, manifest.Parts()
	for i, part := range parts {
		kind, path := "INCR AOF", dir.File(part.Name)
		switch part {
		case manifest.Base:
			kind = "BASE AOF"
			c.say("Start to check BASE AOF (%s format).", formatOf(path))
		case manifest.Incrementals[0]:
			c.say("Start to check INCR files.")
		}
		err := c.checkFile(kind, path, dir.AllEmpty(parts[i+1:]))
		if err != nil {
			return err
		}
	}
	c.say("All AOF files and manifest are valid")
	return nil
}

func firstBytes(path string) []byte {
	file, err := disk.OS.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	start := make([]byte, 8)
	n, _ := file.ReadAt(start, 0)
	return start[:n]
}

func isManifest(path string) bool {
	return strings.HasSuffix(path, aof.ManifestName("")) || bytes.HasPrefix(firstBytes(path), []byte("file"))
}

func formatOf(path string) string {
	if rdb.HasMagic(firstBytes(path)) {
		return "RDB"
	}
	return "RESP"
}

func (c Checker) checkFile(kind, path string, last bool) error {
	file, err := disk.OS.Open(path)
	if err != nil {
		return fmt.Errorf("cannot open the AOF: %w", err)
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	name := filepath.Base(path)
	err = c.read(file, size)
	problem, readable := errors.AsType[*aof.Error](err)
	switch {
	case err == nil:
		c.say("%s %s is valid", kind, name)
		return nil
	case !readable:
		return fmt.Errorf("AOF %s is not valid, and can't be fixed: %w", name, err)
	case errors.Is(err, aof.ErrLater):
		return c.cutAtTime(path, problem.Offset, last)
	}
	c.say("Found %v.", err)
	c.say("AOF analyzed: filename=%s, size=%d, ok_up_to=%d, ok_up_to_line=%d, diff=%d", name, size, problem.Offset, lineAt(file, problem.Offset), size-problem.Offset)
	switch {
	case !c.Fix:
		return fmt.Errorf("AOF %s is not valid. Use the --fix option to cut it at offset %d", name, problem.Offset)
	case !last:
		return verdict(fmt.Sprintf("%s cannot be cut, since later files build on it", name))
	}
	c.say("This will shrink the AOF %s from %d bytes to %d. Continue? [y/N]: ", name, size, problem.Offset)
	answer, _ := bufio.NewReader(c.In).ReadString('\n')
	if !strings.HasPrefix(strings.ToLower(answer), "y") {
		return verdict("Aborting...")
	}
	return c.cut(path, problem.Offset)
}

// verdict is a last line in the words that scripts around redis-check-aof look for.
type verdict string

func (v verdict) Error() string { return string(v) }

func (c Checker) read(file disk.File, size int64) error {
	var from int64
	if aof.HasPreamble(file) {
		preamble, batch := rdb.NewReader(io.NewSectionReader(file, 0, size)), &pb.Records{}
		for done := false; !done; {
			var err error
			done, err = preamble.Read(batch, 1<<20)
			if err != nil {
				return err
			}
		}
		c.say("RDB preamble is OK, proceeding with AOF tail...")
		from = preamble.Offset()
	}
	reader, err := aof.NewReader(file, from, size, &pb.DataPosition{})
	if err != nil {
		return err
	}
	for reader.Until = c.Until; err == nil; {
		_, err = reader.Next()
	}
	for _, edit := range reader.Edits {
		c.say("The file has been edited: %s.", edit)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (c Checker) cutAtTime(path string, offset int64, last bool) error {
	switch name := filepath.Base(path); {
	case offset == 0:
		return fmt.Errorf("AOF %s has nothing before timestamp %d, aborting", name, c.Until)
	case !last:
		return verdict(fmt.Sprintf("%s would have to be cut for the time %d, at offset %d, but later files build on it. "+
			"Take the later files out of the manifest first.", name, c.Until, offset))
	}
	return c.cut(path, offset)
}

func (c Checker) cut(path string, offset int64) error {
	kept, err := logdir.Cut(disk.OS, path, offset, 0, ".original")
	if err != nil {
		return fmt.Errorf("cannot truncate the AOF: %w", err)
	}
	c.say("Successfully truncated AOF %s. The original is kept as %s", filepath.Base(path), kept)
	return nil
}

func lineAt(file io.ReaderAt, offset int64) int {
	line, before, buffer := 1, io.NewSectionReader(file, 0, offset), make([]byte, 256<<10)
	for {
		n, err := before.Read(buffer)
		line += bytes.Count(buffer[:n], []byte{'\n'})
		if err != nil {
			return line
		}
	}
}
