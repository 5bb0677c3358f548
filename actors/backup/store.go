package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// store is a directory or a bucket. A file that is not there gives an error that disk.Missing knows.
type store interface {
	fmt.Stringer
	list(ctx context.Context) ([]string, error)
	open(ctx context.Context, file string) (io.ReadCloser, error)
	remove(ctx context.Context, file string) error
}

type directory struct {
	files disk.FS
	path  string
}

func (d directory) String() string          { return d.path }
func (d directory) file(name string) string { return filepath.Join(d.path, name) }

func (d directory) make() error {
	err := d.files.Mkdir(d.path)
	if err != nil {
		return err
	}
	return d.files.SyncDir(filepath.Dir(d.path))
}

func (d directory) list(context.Context) ([]string, error) { return d.files.List(d.path) }

func (d directory) open(ctx context.Context, name string) (io.ReadCloser, error) {
	file, err := d.files.Open(d.file(name))
	if err != nil {
		return nil, &refusal{err}
	}
	return &fileReader{ctx, io.NewSectionReader(file, 0, 1<<62), file}, nil
}

// remove syncs each removal, since their order is what keeps the archive sound.
func (d directory) remove(_ context.Context, name string) error {
	err := d.files.Remove(d.file(name))
	if err != nil && !disk.Missing(err) {
		return err
	}
	return d.files.SyncDir(d.path)
}

// fileReader stops when its context ends.
type fileReader struct {
	ctx     context.Context
	content io.Reader
	io.Closer
}

func (r *fileReader) Read(into []byte) (int, error) {
	err := r.ctx.Err()
	if err != nil {
		return 0, err
	}
	n, err := r.content.Read(into)
	if err != nil && !errors.Is(err, io.EOF) {
		err = &refusal{err}
	}
	return n, err
}

func removeAll(ctx context.Context, from store, files []string) error {
	for _, file := range files {
		err := errors.Join(ctx.Err(), from.remove(ctx, file))
		if err != nil {
			return err
		}
	}
	return nil
}

// damage is the error of a file that is not what was stored.
type damage struct {
	file  string
	cause error
}

func (d *damage) Error() string { return fmt.Sprintf("%s is damaged: %v", d.file, d.cause) }
func (d *damage) Unwrap() error { return d.cause }

// tap counts and passes on what is read, and keeps failures to read apart from faults in the content.
type tap struct {
	from    io.Reader
	to      io.Writer
	size    int64
	failure error
}

func (t *tap) Read(into []byte) (int, error) {
	n, err := t.from.Read(into)
	t.size += int64(n)
	_, failed := t.to.Write(into[:n])
	if failed != nil {
		err = failed
	}
	if err != nil && !errors.Is(err, io.EOF) {
		t.failure = err
	}
	return n, err
}

// inspect decodes a whole snapshot, copying its bytes to a writer, and describes its content.
func inspect(ctx context.Context, from store, file string, copyTo io.Writer) (found archive.Backup, err error) {
	content, err := from.open(ctx, file)
	if err != nil {
		return found, err
	}
	defer content.Close()
	digest := sha256.New()
	source := &tap{from: content, to: io.MultiWriter(digest, copyTo)}
	reader, batch := rdb.NewReader(source), &pb.Records{}
	for done := false; !done && err == nil; {
		done, err = reader.Read(batch, 256<<10)
		for _, record := range batch.Records {
			if !record.More {
				found.Keys++
			}
		}
	}
	if err == nil && !reader.Checked {
		err = errors.New("it has no checksum")
	}
	if err == nil {
		_, err = io.Copy(io.Discard, source)
	}
	switch {
	case source.failure != nil:
		return found, source.failure
	case err != nil:
		return found, &damage{file, err}
	}
	found.Lineage = position.ParseStamp(rdb.PositionIn(reader.Aux).Lineage).Lineage
	owned, err := ledger.Parse(rdb.AuxValue(reader.Aux, ledger.AuxField))
	if err == nil {
		found.Shard, found.Slots = owned.Shard, slots.Ranges(owned.Owned).Join(",")
	}
	found.Size, found.SHA256 = source.size, hex.EncodeToString(digest.Sum(nil))
	return found, nil
}

// checkSnapshot compares a backup's snapshot with its description.
func checkSnapshot(ctx context.Context, from store, b archive.Backup, copyTo io.Writer) error {
	found, err := inspect(ctx, from, b.SnapshotFile(), copyTo)
	if err == nil && found.SHA256 != b.SHA256 {
		return &damage{b.SnapshotFile(), errors.New("its SHA-256 is not the one recorded")}
	}
	return err
}

// checkSegment compares a sealed segment with the checksum in its name.
func checkSegment(ctx context.Context, from store, s archive.Segment, copyTo io.Writer) error {
	content, err := from.open(ctx, s.File())
	if err != nil {
		return err
	}
	defer content.Close()
	crc := crc32.New(castagnoli)
	_, err = io.Copy(io.MultiWriter(crc, copyTo), content)
	if err != nil {
		return err
	}
	if s.Sealed && crc.Sum32() != s.CRC {
		return &damage{s.File(), errors.New("its checksum is not the one in its name")}
	}
	return nil
}

// fetchSegment reads a segment whole. A running server may have sealed it since it was listed.
func fetchSegment(ctx context.Context, from store, s archive.Segment) ([]byte, error) {
	var content bytes.Buffer
	err := tryEach(from, func(from store) error {
		content.Reset()
		return checkSegment(ctx, from, s, &content)
	})
	if !disk.Missing(err) || s.Sealed {
		return content.Bytes(), err
	}
	files, _ := from.list(ctx) // the first error will do
	for _, file := range files {
		sealed, ok := archive.ParseSegment(file)
		if ok && sealed.Sealed && sealed.Log == s.Log && sealed.Number == s.Number {
			return fetchSegment(ctx, from, sealed)
		}
	}
	return nil, err
}

// readAux reads the fields at the start of a snapshot.
func readAux(ctx context.Context, from store, file string) ([]*pb.AuxField, error) {
	content, err := from.open(ctx, file)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return auxOf(content)
}

func positionOf(ctx context.Context, from store, file string) (*pb.DataPosition, error) {
	aux, err := readAux(ctx, from, file)
	if err != nil {
		return nil, err
	}
	return rdb.PositionIn(aux), nil
}
