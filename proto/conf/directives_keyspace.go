package conf

import (
	"errors"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func keyspaceDirectives() []*directive {
	return section("keyspace", "",
		integer("databases", "16", 1, maxInt).with(immutable),
		number("hz", "10", parseHz, decimal),
		size("maxmemory", "0", 0, maxLong),
		choice("maxmemory-policy", "noeviction", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl", "volatile-lrm",
			"allkeys-lru", "allkeys-lfu", "allkeys-random", "allkeys-lrm", "noeviction"),
		integer("maxmemory-samples", "5", 1, maxInt),
		integer("maxmemory-eviction-tenacity", "10", 0, 100),
		number("maxmemory-clients", "0", parseSizeOrPercent, formatSizeOrPercent),
		integer("lfu-log-factor", "10", 0, maxInt),
		integer("lfu-decay-time", "1", 0, maxInt),
		boolean("import-mode", "no"),
		integer("active-expire-effort", "1", 1, 10),
		boolean("lazyfree-lazy-eviction", "no"),
		boolean("lazyfree-lazy-expire", "no"),
		boolean("lazyfree-lazy-server-del", "no"),
		boolean("lazyfree-lazy-user-del", "no").with(unread),
		boolean("lazyfree-lazy-user-flush", "no"),
		integer("hash-max-listpack-entries", "512", 0, maxLong).formerly("hash-max-ziplist-entries"),
		size("hash-max-listpack-value", "64", 0, maxLong).formerly("hash-max-ziplist-value"),
		integer("set-max-intset-entries", "512", 0, maxLong),
		integer("set-max-listpack-entries", "128", 0, maxLong),
		integer("set-max-listpack-value", "64", 0, maxLong),
		integer("zset-max-listpack-entries", "128", 0, maxLong).formerly("zset-max-ziplist-entries"),
		size("zset-max-listpack-value", "64", 0, maxLong).formerly("zset-max-ziplist-value"),
		integer("list-max-listpack-size", "-2", minInt, maxInt).formerly("list-max-ziplist-size"),
		size("stream-node-max-bytes", "4096", 0, maxLong),
		integer("stream-node-max-entries", "100", 0, maxLong),
		integer("stream-idmp-duration", "100", 1, 86400),
		integer("stream-idmp-maxsize", "100", 1, 10000),
		size("hll-sparse-max-bytes", "3000", 0, maxLong),
		normalized("notify-keyspace-events", "", normalizeEventClasses),
		integer("busy-reply-threshold", "5000", 0, maxLong).formerly("lua-time-limit"),
		size("script-memory-limit", "0", 0, maxLong),
		integer("slowlog-log-slower-than", "10000", -1, maxLong).alsoNamed("commandlog-execution-slower-than"),
		integer("slowlog-max-len", "128", 0, maxLong).alsoNamed("commandlog-slow-execution-max-len"),
		number("commandlog-request-larger-than", "1048576", parseSizeOrOff, decimal),
		number("commandlog-reply-larger-than", "1048576", parseSizeOrOff, decimal),
		integer("commandlog-large-request-max-len", "128", 0, maxLong),
		integer("commandlog-large-reply-max-len", "128", 0, maxLong),
		integer("latency-monitor-threshold", "0", 0, maxLong),
		boolean("latency-tracking", "yes"),
		&directive{name: "latency-tracking-info-percentiles", initial: "50 99 99.9", marks: manyWords, set: setPercentiles, get: getPercentiles},
		integer("tracking-table-max-keys", "1000000", 0, maxLong),
	)
}

// parseHz brings a rate outside 1 to 500 to the nearer end, as Redis does.
func parseHz(text string) (int64, error) {
	hz, ok := resp.ParseInt(text)
	if !ok {
		return 0, errNotInteger
	}
	return min(max(hz, 1), 500), within(hz, 0, maxInt)
}

// parseSizeOrOff takes -1 for off.
func parseSizeOrOff(text string) (int64, error) {
	if text == "-1" {
		return -1, nil
	}
	bytes, ok := ParseSize(text)
	if !ok {
		return 0, errNotSize
	}
	return bytes, nil
}

func parseSizeOrPercent(text string) (int64, error) {
	if bytes, ok := ParseSize(text); ok {
		return bytes, nil
	}
	digits, isPercent := strings.CutSuffix(text, "%")
	percent, ok := resp.ParseInt(digits)
	switch {
	case !isPercent || !ok || percent < 0:
		return 0, errors.New("argument must be a memory or percent value")
	case percent > 100:
		return 0, errors.New("percentage argument must be less or equal to 100")
	}
	return -percent, nil
}

func formatSizeOrPercent(n int64) string {
	if n < 0 {
		return decimal(-n) + "%"
	}
	return decimal(n)
}

// normalizeEventClasses puts the letters in Redis's order, with A for the classes that it covers.
func normalizeEventClasses(letters string) (string, error) {
	const coveredByA, others = "g$lshzxetd", "nocKEm"
	if strings.Trim(letters, "A"+coveredByA+others) != "" {
		return "", refusal("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
	}
	letters = strings.ReplaceAll(letters, "A", coveredByA)
	ordered := strings.Map(func(class rune) rune {
		if strings.ContainsRune(letters, class) {
			return class
		}
		return -1
	}, coveredByA+others)
	return strings.Replace(ordered, coveredByA, "A", 1), nil
}

func setPercentiles(s *pb.Settings, words []string) error {
	s.Keyspace.LatencyTrackingInfoPercentiles = nil
	for _, word := range words {
		percentile, ok := resp.ParseDouble([]byte(word))
		if !ok {
			return refusal("Invalid latency-tracking-info-percentiles parameters")
		}
		if percentile < 0 || percentile > 100 {
			return refusal("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
		}
		s.Keyspace.LatencyTrackingInfoPercentiles = append(s.Keyspace.LatencyTrackingInfoPercentiles, percentile)
	}
	return nil
}

func getPercentiles(s *pb.Settings) string {
	return joinEach(s.Keyspace.LatencyTrackingInfoPercentiles, func(percentile float64) string {
		return strconv.FormatFloat(percentile, 'f', -1, 64)
	})
}
