package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Magic begins every file but Valkey's own.
	Magic = "REDIS"
	// WrittenVersion is the newest that Redis 7.0 loads. It is written unless the data needs more.
	WrittenVersion = 10
	// NewestVersion is that of Redis 7.4 to 8.4.
	//
	// Deprecated: later versions are read too, for as long as their types are known.
	NewestVersion = 12
	// lastKnownVersion is the last of Redis's whose types are all known.
	lastKnownVersion = 13

	valkeyMagic    = "VALKEY"
	signatureBytes = 9

	firstVersionWithChecksum = 5
	fieldExpiryVersion       = 12
	idempotentStreamsVersion = 13
	// Valkey leaves the versions from 12 to 79 to Redis. This is its first, and the last that is known.
	valkeyVersion = 80
)

const (
	redisDialect  = pb.RdbDialect_RDB_DIALECT_REDIS
	valkeyDialect = pb.RdbDialect_RDB_DIALECT_VALKEY
)

// HasMagic reports whether the first bytes of a file are those of an RDB of either dialect.
func HasMagic(start []byte) bool {
	return bytes.HasPrefix(start, []byte(Magic)) || bytes.HasPrefix(start, []byte(valkeyMagic))
}

// VersionFor returns the oldest version of a dialect that holds data with these features.
func VersionFor(features *pb.DataFeatures, dialect pb.RdbDialect) int {
	switch {
	case dialect == valkeyDialect && features.GetFieldExpiry():
		return valkeyVersion
	case dialect == valkeyDialect:
		return WrittenVersion
	case features.GetIdempotentStreams():
		return idempotentStreamsVersion
	case features.GetFieldExpiry():
		return fieldExpiryVersion
	}
	return WrittenVersion
}

// DialectNamed returns the dialect for a value of the rdb-dialect directive.
func DialectNamed(name string) pb.RdbDialect {
	if name == "valkey" {
		return valkeyDialect
	}
	return redisDialect
}

// FeaturesOf returns what a whole record needs of a format, or nil.
func FeaturesOf(record *pb.Record) *pb.DataFeatures {
	if record.FieldExpiryFloorMs != 0 {
		return &pb.DataFeatures{FieldExpiry: true}
	}
	if record.Stream.GetIdempotency() != nil {
		return &pb.DataFeatures{IdempotentStreams: true}
	}
	return nil
}

// CopyVersion returns a version to encode in that holds whatever this RDB may. It is known after the first Read.
func (r *Reader) CopyVersion() int {
	switch {
	case r.Dialect == valkeyDialect:
		return valkeyVersion
	case r.Version < fieldExpiryVersion:
		return WrittenVersion
	}
	return min(r.Version, lastKnownVersion)
}

func appendSignature(buf []byte, version int) []byte {
	if version >= valkeyVersion {
		return fmt.Appendf(buf, "%s%03d", valkeyMagic, version)
	}
	return fmt.Appendf(buf, "%s%04d", Magic, version)
}

func (r *Reader) header() {
	signature := r.fixed(signatureBytes)
	r.Dialect = redisDialect
	digits := signature[len(Magic):]
	if bytes.HasPrefix(signature, []byte(valkeyMagic)) {
		r.Dialect = valkeyDialect
		digits = signature[len(valkeyMagic):]
	}
	version, err := strconv.ParseUint(string(digits), 10, 16)
	switch {
	case !HasMagic(signature) || err != nil:
		r.corrupt("wrong signature for an RDB file")
	case version < 1 || r.Dialect == valkeyDialect && version < valkeyVersion:
		r.corrupt("there is no RDB format version %d", version)
	}
	r.Version = int(version)
	if r.KnownVersionsOnly && r.err == nil && r.isLater() {
		r.fail(ErrUnsupported, "%s is newer than this release: upgrade Understudy, or set rdb-version-check relaxed to read it if every type in it is known", r.versionName())
	}
}

// isLater reports whether the version may have types that are not known here.
func (r *Reader) isLater() bool {
	if r.Dialect == valkeyDialect {
		return r.Version > valkeyVersion
	}
	return r.Version > lastKnownVersion
}

func (r *Reader) versionName() string {
	if r.Dialect == valkeyDialect {
		return fmt.Sprintf("Valkey's RDB format version %d", r.Version)
	}
	return fmt.Sprintf("Redis's RDB format version %d", r.Version)
}

// refuseUnknown ends the reading at a byte that begins neither a known value nor anything else that is known.
func (r *Reader) refuseUnknown(code byte, key []byte) {
	if !r.isLater() {
		r.corrupt("unknown value type %d", code)
		return
	}
	// What was taken for a key may be no such thing, so a failure to read it means nothing.
	problem, ours := errors.AsType[*Error](r.err)
	if ours && errors.Is(problem.Class, ErrCorrupt) {
		r.err = nil
	}
	subject := fmt.Sprintf("the type or opcode %d", code)
	if len(key) > 0 {
		subject = fmt.Sprintf("the type %d (of the key %s)", code, QuoteKey(key))
	}
	r.fail(ErrUnsupported, "%s in %s is newer than this release: upgrade Understudy, or remove such data at its source", subject, r.versionName())
}
