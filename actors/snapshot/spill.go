package snapshot

import "github.com/understudy-db/understudy/actors/internal/disk"

const maxSpilledInMemory = 4 << 20

// spill is encoded bytes that wait for their turn: some in the spill file, then the tail.
type spill struct {
	extents []extent
	tail    []byte
	// db is the database that they leave selected.
	db int64
}

type extent struct{ offset, size int64 }

// spillFile keeps all the spills of a snapshot within a fixed amount of memory. The file is made
// only if that is not enough.
type spillFile struct {
	files    disk.FS
	path     string
	file     disk.File
	size     int64
	spills   map[*spill]struct{}
	inMemory int
	scratch  []byte
}

func (f *spillFile) newSpill() *spill {
	if f.spills == nil {
		f.spills = map[*spill]struct{}{}
	}
	s := &spill{db: noDB}
	f.spills[s] = struct{}{}
	return s
}

// grew counts bytes added to a tail, and moves all tails to the file when they are too many.
func (f *spillFile) grew(added int) (err error) {
	f.inMemory += added
	if f.inMemory < maxSpilledInMemory {
		return nil
	}
	if f.file == nil {
		f.file, err = f.files.Create(f.path)
		if err != nil {
			return err
		}
		f.scratch = make([]byte, chunkBytes)
	}
	for s := range f.spills {
		if len(s.tail) == 0 {
			continue
		}
		_, err := f.file.Write(s.tail)
		if err != nil {
			return err
		}
		s.extents = append(s.extents, extent{f.size, int64(len(s.tail))})
		f.size, s.tail = f.size+int64(len(s.tail)), nil
	}
	f.inMemory = 0
	return nil
}

// drain passes a spill's bytes on, and ends it.
func (f *spillFile) drain(s *spill, emit func([]byte) error) error {
	delete(f.spills, s)
	f.inMemory -= len(s.tail)
	for _, next := range s.extents {
		for next.size > 0 {
			part := f.scratch[:min(next.size, chunkBytes)]
			_, err := f.file.ReadAt(part, next.offset)
			if err != nil {
				return err
			}
			err = emit(part)
			if err != nil {
				return err
			}
			next.offset, next.size = next.offset+int64(len(part)), next.size-int64(len(part))
		}
	}
	tail := s.tail
	s.extents, s.tail = nil, nil
	return emit(tail)
}

func (f *spillFile) close() {
	if f.file != nil {
		_ = f.file.Close()
		_ = f.files.Remove(f.path) // the next start sweeps a leftover
	}
}
