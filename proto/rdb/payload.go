package rdb

import (
	"encoding/binary"
	"errors"
	"math"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A payload ends with a version of two bytes and a checksum of eight.
const footerBytes = 10

// The errors of payloads, beside Error.
var (
	ErrPayload            = errors.New("payload version or checksum are wrong")
	ErrNotFunction        = errors.New("given type is not a function")
	ErrPreReleaseFunction = errors.New("functions in the format of a release candidate are not supported")
)

// AppendPayload appends what DUMP returns for a whole record, in the encoder's version.
func (e *Encoder) AppendPayload(buf []byte, record *pb.Record) ([]byte, error) {
	start := len(buf)
	buf, err := e.appendValue(append(buf, e.typeOf(record)), record, &Progress{})
	return appendFooter(buf, start, e.version()), err
}

// AppendFunctionsPayload appends what FUNCTION DUMP returns.
func AppendFunctionsPayload(buf []byte, sources [][]byte) []byte {
	return appendFooter((&Encoder{Compress: true}).appendFunctions(buf, sources), len(buf), WrittenVersion)
}

func appendFooter(buf []byte, start, version int) []byte {
	buf = binary.LittleEndian.AppendUint16(buf, uint16(version))
	return AppendChecksum(buf, Checksum(0, buf[start:]))
}

func openPayload(payload []byte, ignoreChecksum bool) (*Reader, error) {
	end := len(payload) - footerBytes
	if end < 0 {
		return nil, ErrPayload
	}
	r := &Reader{input: input{window: payload[:end]}, Version: int(binary.LittleEndian.Uint16(payload[end:])), Dialect: redisDialect}
	// A payload has no magic, so its version tells the dialect.
	if r.Version >= valkeyVersion {
		r.Dialect = valkeyDialect
	}
	stored := binary.LittleEndian.Uint64(payload[end+2:])
	if !ignoreChecksum && !r.checksumLeftOut(stored) && stored != Checksum(0, payload[:end+2]) {
		return nil, ErrPayload
	}
	return r, nil
}

// checksumLeftOut recognises the payloads of Redis 8's slot migrations, which have none.
func (r *Reader) checksumLeftOut(stored uint64) bool {
	return stored == 0 && r.Dialect == redisDialect && r.Version >= fieldExpiryVersion
}

// IsLaterPayload reports whether a payload is of a version that may have types which are not known here.
func IsLaterPayload(payload []byte) bool {
	r, err := openPayload(payload, true)
	return err == nil && r.isLater()
}

// ParsePayload returns the value in what DUMP returned, as a whole record for a key.
func ParsePayload(key, payload []byte, ignoreChecksum bool) (*pb.Record, error) {
	r, err := openPayload(payload, ignoreChecksum)
	if err != nil {
		return nil, err
	}
	record := &pb.Record{}
	r.beginPayload(key)
	return record, r.payloadPiece(record, math.MaxInt/2)
}

func (r *Reader) beginPayload(key []byte) {
	r.value.key = key
	format := r.byte()
	if format == opKeyMetadata && r.Dialect == redisDialect {
		r.noteMetadata(r.skipKeyMetadata())
		format = r.byte()
	}
	r.beginValue(format)
}

func (r *Reader) payloadPiece(record *pb.Record, targetBytes int) error {
	if r.err == nil {
		r.piece(record, targetBytes)
	}
	switch {
	case len(r.Modules) > 0:
		r.refuseModules()
	case record.More:
	case record.SplitId == 0 && isEmpty(record):
		r.corrupt("an empty value")
	case r.isLater() && r.has(1):
		r.fail(ErrUnsupported, "the value in %s has a part that is newer than this release: upgrade Understudy", r.versionName())
	}
	return r.err
}

// ParseFunctionsPayload returns the libraries' sources in what FUNCTION DUMP returned.
func ParseFunctionsPayload(payload []byte) ([][]byte, error) {
	r, err := openPayload(payload, false)
	if err != nil {
		return nil, err
	}
	var sources [][]byte
	for r.err == nil && r.has(1) {
		switch r.byte() {
		case opFunction:
			sources = append(sources, r.string())
		case opFunctionOld:
			return nil, ErrPreReleaseFunction
		default:
			return nil, ErrNotFunction
		}
	}
	return sources, r.err
}
