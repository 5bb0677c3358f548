package rdb

import (
	"bytes"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// From version 13 on, every stream ends in what it remembers of idempotent producers. Where the version
// must be one that Valkey loads, the same bytes follow the key as an aux field, which other servers skip.
const auxIdempotency = "understudy-idempotency-1"

var idempotencyPrefix = append([]byte{opAux, byte(len(auxIdempotency))}, auxIdempotency...)

// Both limits of a stream that has never been configured.
const defaultIdempotencyLimit = 100

// streamsHaveTails reports whether streams are written as Redis 8.6 writes them.
func (e *Encoder) streamsHaveTails() bool { return e.version() == idempotentStreamsVersion }

func (e *Encoder) appendIdempotency(buf []byte, state *pb.StreamIdempotency) []byte {
	if state == nil {
		state = &pb.StreamIdempotency{DurationSeconds: defaultIdempotencyLimit, MaxIds: defaultIdempotencyLimit}
	}
	buf = appendLength(appendLength(buf, state.DurationSeconds), state.MaxIds)
	buf = appendLength(buf, uint64(len(state.Producers)))
	for _, producer := range state.Producers {
		buf = appendLength(e.appendString(buf, producer.Name), uint64(len(producer.Receipts)))
		for _, receipt := range producer.Receipts {
			buf = appendID(e.appendString(buf, receipt.Id), receipt.Entry)
		}
	}
	return appendLength(appendLength(buf, state.IdsAdded), state.Duplicates)
}

func (e *Encoder) appendIdempotencyAux(buf []byte, state *pb.StreamIdempotency) []byte {
	if state == nil {
		return buf
	}
	tail := e.appendIdempotency(nil, state)
	return append(appendLength(append(buf, idempotencyPrefix...), uint64(len(tail))), tail...)
}

// idempotency reads a stream's tail. That of a stream which never used the feature gives nil.
func (r *Reader) idempotency() *pb.StreamIdempotency {
	state := r.producers()
	isUnused := len(state.Producers) == 0 && state.IdsAdded == 0 && state.Duplicates == 0
	if isUnused && state.DurationSeconds == defaultIdempotencyLimit && state.MaxIds == defaultIdempotencyLimit {
		return nil
	}
	return state
}

func (r *Reader) producers() *pb.StreamIdempotency {
	state := &pb.StreamIdempotency{DurationSeconds: r.length(), MaxIds: r.length()}
	for producers := r.length(); producers > 0 && r.err == nil; producers-- {
		producer := &pb.StreamProducer{Name: bytes.Clone(r.string())}
		for receipts := r.length(); receipts > 0 && r.err == nil; receipts-- {
			producer.Receipts = append(producer.Receipts, &pb.StreamReceipt{Id: bytes.Clone(r.string()), Entry: r.streamID()})
		}
		state.Producers = append(state.Producers, producer)
	}
	state.IdsAdded, state.Duplicates = r.length(), r.length()
	return state
}

func (r *Reader) idempotencyAux(state *pb.StreamState) {
	if !r.has(len(idempotencyPrefix)) || !bytes.HasPrefix(r.window[r.at:], idempotencyPrefix) {
		return
	}
	r.at += len(idempotencyPrefix)
	// The value is never compressed, so it is read where it stands.
	r.length()
	state.Idempotency = r.producers()
}
