package rdb

import (
	"encoding/binary"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The checksum runs this many times as fast as the decoding.
const checksumSpeedup = 8

// PayloadReader is ParsePayload in short steps, for a large value.
type PayloadReader struct {
	reader *Reader
	key    []byte
	// unchecked is what the checksum has yet to cover.
	unchecked   []byte
	crc, stored uint64
	begun       bool
	record      pb.Record
}

// NewPayloadReader keeps the key and the payload.
func NewPayloadReader(key, payload []byte, ignoreChecksum bool) (*PayloadReader, error) {
	r, err := openPayload(payload, true)
	if err != nil {
		return nil, err
	}
	p := &PayloadReader{reader: r, key: key, stored: binary.LittleEndian.Uint64(payload[len(payload)-8:])}
	if !ignoreChecksum && !r.checksumLeftOut(p.stored) {
		p.unchecked = payload[:len(payload)-8]
	}
	return p, nil
}

// Next returns a piece of about targetBytes, which lasts until the next call. It returns none while
// it is still verifying the checksum.
func (p *PayloadReader) Next(targetBytes int) (*pb.Record, error) {
	if len(p.unchecked) > 0 {
		size := min(len(p.unchecked), checksumSpeedup*targetBytes)
		p.crc, p.unchecked = Checksum(p.crc, p.unchecked[:size]), p.unchecked[size:]
		if len(p.unchecked) == 0 && p.crc != p.stored {
			return nil, ErrPayload
		}
		return nil, nil
	}
	if !p.begun {
		p.begun = true
		p.reader.beginPayload(p.key)
	}
	p.reader.weight = 0
	return &p.record, p.reader.payloadPiece(&p.record, targetBytes)
}
