package feed

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/understudy-db/understudy/actors/internal/disk"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// fileSource is an RDB file on its way to the replica.
type fileSource struct {
	file       disk.File
	sent, left int64
}

func (s *fileSource) open(files disk.FS, path, token string) (err error) {
	const headerBytes = 4 << 10
	s.file, err = files.Open(path)
	if err != nil {
		return err
	}
	header := make([]byte, headerBytes)
	_, err = s.file.ReadAt(header, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.Contains(header, []byte(token)) {
		return errors.New("another save has replaced it")
	}
	s.left, err = s.file.Size()
	return err
}

func (s *fileSource) close() {
	if s.file != nil {
		_ = s.file.Close() // only read
	}
	*s = fileSource{}
}

func (f *feed) beginFile(order *pb.FeedFile) {
	err := f.file.open(f.system.Disk(), order.Path, order.Token)
	if err != nil {
		f.fail("its RDB file cannot be sent: " + err.Error())
		return
	}
	f.snapshotBytes = f.file.left
	f.sendFromFile(fmt.Appendf(nil, "$%d\r\n", f.file.left))
}

func (f *feed) sendFromFile(header []byte) {
	buffer := f.takeBuffer()
	start := copy(buffer, header)
	buffer = buffer[:min(int64(len(buffer)), int64(start)+f.file.left)]
	n, err := io.ReadFull(io.NewSectionReader(f.file.file, f.file.sent, f.file.left), buffer[start:])
	if err != nil {
		f.fail("its RDB file cannot be read: " + err.Error())
		return
	}
	f.file.sent += int64(n)
	f.file.left -= int64(n)
	if f.file.left == 0 {
		f.file.close()
	}
	f.send(write{endsSnapshot: f.file.left == 0}, buffer)
}

// spill is a queue of bytes in a file that has no name, so nothing is left after a crash.
type spill struct {
	file          disk.File
	read, written int64
}

func (s *spill) unread() int64 { return s.written - s.read }

func (s *spill) append(files disk.FS, dir string, limit int64, parts [][]byte) (err error) {
	if s.file == nil {
		path := filepath.Join(dir, "temp-spill-"+rand.Text())
		s.file, err = files.CreatePrivate(path)
		if err == nil {
			err = files.Remove(path)
		}
	}
	if err == nil && s.written > 0 && s.unread() == 0 {
		s.read, s.written = 0, 0
		err = s.file.Truncate(0)
	}
	for i := 0; i < len(parts) && err == nil; i++ {
		if s.written+int64(len(parts[i])) > limit {
			return fmt.Errorf("the writes that wait for its full sync passed repl-sync-spill-limit (%d bytes)", limit)
		}
		_, err = s.file.Write(parts[i])
		s.written += int64(len(parts[i]))
	}
	if err != nil {
		return fmt.Errorf("what it has yet to get cannot be set aside on disk: %w", err)
	}
	return nil
}

func (s *spill) next(buffer []byte) ([]byte, error) {
	buffer = buffer[:min(int64(len(buffer)), s.unread())]
	_, err := s.file.ReadAt(buffer, s.read)
	if err != nil {
		return nil, fmt.Errorf("what was set aside for it cannot be read back: %w", err)
	}
	s.read += int64(len(buffer))
	return buffer, nil
}

func (s *spill) close() {
	if s.file != nil {
		_ = s.file.Close() // nobody wants its contents
	}
	*s = spill{}
}
