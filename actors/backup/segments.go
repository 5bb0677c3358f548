package backup

import (
	"errors"
	"hash/crc32"
	"io"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/archive"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Only sealed segments go to the bucket, so their age bounds what a lost machine takes with it.
const (
	maxSegmentAge   = time.Minute
	maxSegmentBytes = 64 << 20
)

// logWriter cuts a log into segments. After any error it must not be used again.
type logWriter struct {
	dir directory
	// segment is the one being written, or with no file the next.
	segment archive.Segment
	file    disk.File
	size    int64
	began   time.Time
	dirty   bool
	framer  aof.Framer
	header  []byte
}

func (w *logWriter) append(chunk *pb.BackupLog) (err error) {
	if w.file == nil {
		if w.file, err = w.dir.files.Create(w.dir.file(w.segment.File())); err != nil {
			return err
		}
		if err := w.dir.files.SyncDir(w.dir.path); err != nil {
			return err
		}
		w.size, w.began, w.framer = 0, time.Now(), aof.Framer{}
	}
	w.header = w.framer.AppendAnnotations(w.header[:0], w.size, chunk.Data, chunk.Position, chunk.Seconds)
	for _, data := range [][]byte{w.header, chunk.Data} {
		if _, err := w.file.Write(data); err != nil {
			return err
		}
		w.size, w.segment.CRC = w.size+int64(len(data)), crc32.Update(w.segment.CRC, castagnoli, data)
	}
	w.segment.LastSeconds, w.dirty = chunk.Seconds, true
	return nil
}

func (w *logWriter) full() bool {
	return w.file != nil && (w.size >= maxSegmentBytes || time.Since(w.began) >= maxSegmentAge)
}

func (w *logWriter) sync() error {
	if !w.dirty {
		return nil
	}
	w.dirty = false
	return w.file.Sync()
}

func (w *logWriter) seal() error {
	if w.file == nil {
		return nil
	}
	if err := errors.Join(w.sync(), w.close()); err != nil {
		return err
	}
	done := w.segment
	w.segment = archive.Segment{Log: done.Log, Number: done.Number + 1}
	return publishSegment(w.dir, done)
}

func (w *logWriter) close() error {
	file := w.file
	if w.file, w.dirty = nil, false; file == nil {
		return nil
	}
	return file.Close()
}

func publishSegment(dir directory, s archive.Segment) error {
	open := s.File()
	s.Sealed = true
	return disk.Publish(dir.files, dir.file(open), dir.file(s.File()))
}

// sealLeftover seals what is whole of a segment that a crash or an error has left open. It writes a
// copy, since after a failed fsync the file itself may read well and not be on the disk.
func sealLeftover(dir directory, s archive.Segment) error {
	path := dir.file(s.File())
	file, err := dir.files.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	reader, err := aof.NewReader(file, 0, size, &pb.DataPosition{})
	for err == nil {
		if _, err = reader.Next(); err == nil {
			s.LastSeconds = reader.Seconds
		}
	}
	if torn, ok := errors.AsType[*aof.Error](err); ok {
		size = torn.Offset
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	if s.LastSeconds != 0 {
		crc, temp := crc32.New(castagnoli), dir.file(tempPrefix+"segment")
		if err := disk.Copy(dir.files, io.TeeReader(io.NewSectionReader(file, 0, size), crc), temp); err != nil {
			return err
		}
		s.Sealed, s.CRC = true, crc.Sum32()
		if err := disk.Publish(dir.files, temp, dir.file(s.File())); err != nil {
			return err
		}
	}
	return dir.files.Remove(path)
}
