package backup

import (
	"errors"
	"hash/crc32"
	"io"
	"strconv"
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

const (
	// This annotation says how far into the second of the last timestamp a batch lies. The digit is
	// its version. A reader that does not know it passes over it.
	microsecondsPrefix = "#TU1:"
	usPerSecond        = 1_000_000
	maxKeptBytes       = 4 << 20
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
	framed  []byte
}

func (w *logWriter) append(chunk *pb.BackupLog) (err error) {
	if w.file == nil {
		w.file, err = w.dir.files.Create(w.dir.file(w.segment.File()))
		if err != nil {
			return err
		}
		err := w.dir.files.SyncDir(w.dir.path)
		if err != nil {
			return err
		}
		w.size, w.began, w.framer = 0, time.Now(), aof.Framer{}
	}
	w.framed = w.frame(w.framed[:0], chunk)
	_, err = w.file.Write(w.framed)
	if err != nil {
		return err
	}
	w.size += int64(len(w.framed))
	w.segment.CRC = crc32.Update(w.segment.CRC, castagnoli, w.framed)
	w.segment.LastSeconds, w.dirty = chunk.Seconds, true
	if cap(w.framed) > maxKeptBytes {
		w.framed = nil
	}
	return nil
}

// frame puts before each batch its time and its checksum.
func (w *logWriter) frame(buf []byte, chunk *pb.BackupLog) []byte {
	var start int64
	for i, end := range chunk.BatchEnds {
		position := chunk.Position
		position.Offset, position.WrittenOffset = chunk.BatchOffsets[i], chunk.BatchOffsets[i]
		if position.Offset < 0 {
			position = nil
		}
		commands := chunk.Data[start:end]
		buf = strconv.AppendInt(append(buf, microsecondsPrefix...), chunk.BatchTimesUs[i]%usPerSecond, 10)
		buf = append(buf, '\r', '\n')
		buf = w.framer.AppendAnnotations(buf, w.size+int64(len(buf)), commands, position, chunk.Seconds)
		buf = append(buf, commands...)
		start = end
	}
	return buf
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
	err := errors.Join(w.sync(), w.close())
	if err != nil {
		return err
	}
	done := w.segment
	w.segment = archive.Segment{Log: done.Log, Number: done.Number + 1}
	return publishSegment(w.dir, done)
}

func (w *logWriter) close() error {
	file := w.file
	w.file, w.dirty = nil, false
	if file == nil {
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
		_, err = reader.Next()
		if err == nil {
			s.LastSeconds = reader.Seconds
		}
	}
	torn, ok := errors.AsType[*aof.Error](err)
	if ok {
		size = torn.Offset
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	if s.LastSeconds != 0 {
		crc, temp := crc32.New(castagnoli), dir.file(tempPrefix+"segment")
		err := disk.Copy(dir.files, io.TeeReader(io.NewSectionReader(file, 0, size), crc), temp)
		if err != nil {
			return err
		}
		s.Sealed, s.CRC = true, crc.Sum32()
		err = disk.Publish(dir.files, temp, dir.file(s.File()))
		if err != nil {
			return err
		}
	}
	return dir.files.Remove(path)
}
