package terms

import (
	"slices"
	"strconv"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// HelloChannel is where sentinels announce themselves.
	HelloChannel = "__sentinel__:hello"
	// HandoverChannel is where an Understudy master says that it has been told to stop.
	HandoverChannel = "__sentinel__:handover"
)

// FormatHello writes a hello in the eight fields of the hello channel.
func FormatHello(master string, hello *pb.SentinelHello) string {
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	return strings.Join([]string{
		hello.Address.Host, number(hello.Address.Port), hello.Id, number(hello.CurrentEpoch),
		master, hello.Master.Host, number(hello.Master.Port), number(hello.ConfigEpoch),
	}, ",")
}

// ParseHello reads what FormatHello writes. The hello is nil if the text is not a valid one.
func ParseHello(text string) (master string, hello *pb.SentinelHello) {
	fields := strings.SplitN(text, ",", 9)
	if len(fields) != 8 {
		return "", nil
	}
	current, currentErr := strconv.ParseInt(fields[3], 10, 64)
	config, configErr := strconv.ParseInt(fields[7], 10, 64)
	hello = &pb.SentinelHello{
		Id: fields[2], Address: ParseAddress(fields[0], fields[1]), CurrentEpoch: current,
		Master: ParseAddress(fields[5], fields[6]), ConfigEpoch: config,
	}
	if currentErr != nil || configErr != nil || !ValidHello(hello) {
		return "", nil
	}
	return fields[4], hello
}

// ValidHello reports whether every field of a hello may be stored and repeated.
func ValidHello(hello *pb.SentinelHello) bool {
	valid := func(address *pb.SentinelAddress) bool {
		return IsHost(address.GetHost()) && address.Port > 0 && address.Port < 1<<16
	}
	invalid := func(address *pb.SentinelAddress) bool { return !valid(address) }
	return IsID(hello.Id) && valid(hello.Address) && valid(hello.Master) && !slices.ContainsFunc(hello.Replicas, invalid) &&
		ValidEpoch(hello.CurrentEpoch) && ValidEpoch(hello.ConfigEpoch)
}

// ValidEpoch reports whether an epoch is in range.
func ValidEpoch(epoch int64) bool { return epoch >= 0 && epoch <= MaxEpoch }
