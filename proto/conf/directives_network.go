package conf

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxBindAddresses = 16

func networkDirectives() []*directive {
	return section("network", "",
		integer("port", "6379", 0, maxPort),
		&directive{
			name: "bind", initial: "* -::*", marks: manyWords, set: setBind,
			get: func(s *pb.Settings) string { return strings.Join(s.Network.Bind, " ") },
		},
		text("bind-source-addr", ""),
		text("unixsocket", "").with(immutable),
		number("unixsocketperm", "0", parsePermissions, func(n int64) string { return strconv.FormatInt(n, 8) }).with(immutable),
		text("unixsocketgroup", "").with(fixedAtStart),
		integer("tcp-backlog", "511", 0, maxInt).with(immutable),
		integer("tcp-keepalive", "300", 0, maxInt),
		integer("timeout", "0", 0, maxInt),
		integer("maxclients", "10000", 1, math.MaxUint32),
		size("proto-max-bulk-len", "512mb", 1<<20, maxLong),
		size("client-query-buffer-limit", "1gb", 1<<20, maxLong),
		&directive{
			name: "client-output-buffer-limit", initial: "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60",
			marks: manyWords, set: setOutputLimits, get: getOutputLimits, lines: outputLimitLines,
		},
		integer("gateway-loops", "0", 0, 128).with(fixedAtStart),
		choice("gateway-transport", "auto", "auto", "io_uring", "epoll", "net").with(fixedAtStart),
		integer("gateway-gather-us", "100", 0, 1000),
		text("gossip-key", "").with(sensitive),
		text("gossip-extra-key", "").with(sensitive),
		&directive{
			name: "gossip-join", marks: fixedAtStart | manyWords, set: setGossipJoin,
			get: func(s *pb.Settings) string { return strings.Join(s.Network.GossipJoin, " ") },
		},
	)
}

func tlsDirectives() []*directive {
	return slices.Concat(section("tls", "tls-",
		integer("tls-port", "0", 0, maxPort),
		text("tls-cert-file", ""),
		text("tls-key-file", ""),
		text("tls-key-file-pass", "").with(sensitive),
		text("tls-client-cert-file", ""),
		text("tls-client-key-file", ""),
		text("tls-client-key-file-pass", "").with(sensitive),
		text("tls-ca-cert-file", ""),
		text("tls-ca-cert-dir", ""),
		choice("tls-auth-clients", "yes", "no", "yes", "optional"),
		normalized("tls-auth-clients-user", "off", normalizeCertificateField),
		integer("tls-auto-reload-interval", "0", 0, maxInt),
		boolean("tls-replication", "no"),
		boolean("tls-cluster", "no"),
		text("tls-protocols", ""),
		text("tls-ciphers", ""),
		boolean("tls-session-caching", "yes"),
	), withoutEffect(
		text("tls-ciphersuites", ""),
		text("tls-dh-params-file", ""),
		boolean("tls-prefer-server-ciphers", "no"),
		integer("tls-session-cache-size", "20480", 0, maxInt),
		integer("tls-session-cache-timeout", "300", 0, maxInt),
	))
}

func normalizeCertificateField(value string) (string, error) {
	choices := []string{"CN", "URI", "off"}
	at := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, value) })
	if at < 0 {
		return "", notOneOf(choices)
	}
	return choices[at], nil
}

func securityDirectives() []*directive {
	return section("security", "",
		boolean("protected-mode", "yes"),
		text("requirepass", "").with(sensitive),
		text("aclfile", "").with(immutable),
		integer("acllog-max-len", "128", 0, maxLong),
		choice("acl-pubsub-default", "resetchannels", "allchannels", "resetchannels"),
		choice("enable-debug-command", "no", "no", "yes", "local").with(immutable),
		choice("enable-protected-configs", "no", "no", "yes", "local").with(immutable),
	)
}

func setBind(s *pb.Settings, words []string) error {
	if len(words) > maxBindAddresses {
		return refusal("Too many bind addresses specified.")
	}
	s.Network.Bind = strings.Fields(strings.Join(words, " "))
	return nil
}

func setGossipJoin(s *pb.Settings, words []string) error {
	if len(words) == 0 {
		s.Network.GossipJoin = nil
	}
	for _, address := range strings.Fields(strings.Join(words, " ")) {
		if _, port, err := net.SplitHostPort(address); err != nil || port == "" {
			return errors.New("each address must be HOST:PORT")
		}
		if !slices.Contains(s.Network.GossipJoin, address) {
			s.Network.GossipJoin = append(s.Network.GossipJoin, address)
		}
	}
	return nil
}

func parsePermissions(text string) (int64, error) {
	mode, err := strconv.ParseInt(text, 8, 64)
	if err != nil {
		return 0, errors.New("argument couldn't be parsed as an octal number")
	}
	if mode < 0 || mode > 0o777 {
		return 0, errors.New("argument must be between 0 and 777 inclusive")
	}
	return mode, nil
}

func setOutputLimits(s *pb.Settings, words []string) error {
	if len(words)%4 != 0 {
		return refusal("Wrong number of arguments in buffer limit configuration.")
	}
	classes := map[string]**pb.OutputLimit{
		"normal": &s.Network.NormalOutputLimit, "pubsub": &s.Network.PubsubOutputLimit,
		"replica": &s.Network.ReplicaOutputLimit, "slave": &s.Network.ReplicaOutputLimit,
	}
	for limit := range slices.Chunk(words, 4) {
		class := classes[strings.ToLower(limit[0])]
		if class == nil {
			return refusal("Invalid client class specified in buffer limit configuration.")
		}
		hard, hardOK := ParseSize(limit[1])
		soft, softOK := ParseSize(limit[2])
		seconds, secondsOK := resp.ParseInt(limit[3])
		if !hardOK || !softOK || !secondsOK || seconds < 0 {
			return refusal("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
		}
		*class = &pb.OutputLimit{HardBytes: hard, SoftBytes: soft, SoftSeconds: seconds}
	}
	return nil
}

func getOutputLimits(s *pb.Settings) string {
	numbers := func(limit *pb.OutputLimit) string {
		return fmt.Sprint(limit.HardBytes, limit.SoftBytes, limit.SoftSeconds)
	}
	n := s.Network
	return fmt.Sprintf("normal %s slave %s pubsub %s", numbers(n.NormalOutputLimit), numbers(n.ReplicaOutputLimit), numbers(n.PubsubOutputLimit))
}

func outputLimitLines(s *pb.Settings) [][]string {
	line := func(class string, limit *pb.OutputLimit) []string {
		return []string{class, withUnit(limit.HardBytes), withUnit(limit.SoftBytes), decimal(limit.SoftSeconds)}
	}
	n := s.Network
	return [][]string{line("normal", n.NormalOutputLimit), line("replica", n.ReplicaOutputLimit), line("pubsub", n.PubsubOutputLimit)}
}
