package store

import (
	"slices"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// idempotent is a stream, which may have state for idempotent producers.
type idempotent interface{ Idempotent() bool }

// NoteIdempotentStream must be called whenever a stream gains such state. Until then none is looked for.
func (s *Store) NoteIdempotentStream() { s.idempotentSeen = true }

// Features returns what databases hold that decides the format of their snapshot.
func (s *Store) Features(dbs []*DB) *pb.DataFeatures {
	return &pb.DataFeatures{
		FieldExpiry:       slices.ContainsFunc(dbs, func(db *DB) bool { return db.ExpiringHashes() > 0 }),
		IdempotentStreams: s.idempotentSeen && slices.ContainsFunc(dbs, (*DB).hasIdempotentStream),
	}
}

func (db *DB) hasIdempotentStream() bool {
	for _, cell := range db.objects {
		if cell == nil {
			continue
		}
		stream, ok := cell.object.(idempotent)
		if ok && stream.Idempotent() {
			return true
		}
	}
	return false
}
