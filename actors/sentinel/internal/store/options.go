package store

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ErrInvalid refuses a value.
var ErrInvalid = errors.New("invalid value")

// Field is a setting with one value, as sentinel.conf and the SENTINEL commands spell it.
type Field struct {
	Name string
	// Secret values stay out of events and errors.
	Secret bool
	// Script values name a program to run.
	Script bool

	number      *int64
	least, most int64
	text        *string
	flag        *bool
}

// Get formats the value.
func (f Field) Get() string {
	switch {
	case f.number != nil:
		return strconv.FormatInt(*f.number, 10)
	case f.text != nil:
		return *f.text
	case *f.flag:
		return "yes"
	}
	return "no"
}

// Set checks a value and stores it.
func (f Field) Set(value string) error {
	switch {
	case f.number != nil:
		n, ok := resp.ParseInt(value)
		if !ok || n < f.least {
			return ErrInvalid
		}
		if n > f.most && f.most != terms.MaxMs {
			return ErrInvalid
		}
		*f.number = min(n, f.most) // a time of more than a century means never
	case f.text != nil:
		if f.Name == "announce-ip" && value != "" && !terms.IsHost(value) {
			return ErrInvalid
		}
		*f.text = value
	case strings.EqualFold(value, "yes"), strings.EqualFold(value, "no"):
		*f.flag = strings.EqualFold(value, "yes")
	default:
		return ErrInvalid
	}
	return nil
}

// Find picks a field by name, in any case.
func Find(fields []Field, name string) (Field, bool) {
	if strings.EqualFold(name, "primary-reboot-down-after-period") {
		name = "master-reboot-down-after-period"
	}
	for _, field := range fields {
		if strings.EqualFold(field.Name, name) {
			return field, true
		}
	}
	return Field{}, false
}

func amount(name string, value *int64, least int64) Field {
	return Field{Name: name, number: value, least: least, most: terms.MaxMs}
}

// OptionFields are the settings of one master.
func OptionFields(o *pb.SentinelOptions) []Field {
	return []Field{
		amount("quorum", &o.Quorum, 1),
		amount("down-after-milliseconds", &o.DownAfterMs, 1),
		amount("failover-timeout", &o.FailoverTimeoutMs, 1),
		amount("parallel-syncs", &o.ParallelSyncs, 1),
		amount("master-reboot-down-after-period", &o.RebootDownAfterMs, 0),
		amount("forget-after-milliseconds", &o.ForgetAfterMs, 0),
		{Name: "auth-user", text: &o.AuthUser},
		{Name: "auth-pass", text: &o.AuthPass, Secret: true},
		{Name: "notification-script", text: &o.NotificationScript, Script: true},
		{Name: "client-reconfig-script", text: &o.ClientReconfigScript, Script: true},
	}
}

// GlobalFields are the settings that SENTINEL CONFIG can change, but for the log level.
func GlobalFields(g *pb.SentinelGlobals) []Field {
	return []Field{
		{Name: "resolve-hostnames", flag: &g.ResolveHostnames},
		{Name: "announce-hostnames", flag: &g.AnnounceHostnames},
		{Name: "announce-ip", text: &g.AnnounceIp},
		{Name: "announce-port", number: &g.AnnouncePort, most: 65535},
		{Name: "sentinel-user", text: &g.User},
		{Name: "sentinel-pass", text: &g.Pass, Secret: true},
	}
}

// PeriodFields are the timings of SENTINEL DEBUG.
func PeriodFields(p *pb.SentinelPeriods) []Field {
	return []Field{
		amount("INFO-PERIOD", &p.Info, 1),
		amount("PING-PERIOD", &p.Ping, 1),
		amount("ASK-PERIOD", &p.Ask, 1),
		amount("PUBLISH-PERIOD", &p.Publish, 1),
		amount("DEFAULT-DOWN-AFTER", &p.DefaultDownAfter, 1),
		amount("DEFAULT-FAILOVER-TIMEOUT", &p.DefaultFailoverTimeout, 1),
		amount("TILT-TRIGGER", &p.TiltTrigger, 1),
		amount("TILT-PERIOD", &p.Tilt, 1),
		amount("SLAVE-RECONF-TIMEOUT", &p.ReplicaReconfTimeout, 1),
		amount("MIN-LINK-RECONNECT-PERIOD", &p.MinLinkReconnect, 1),
		amount("ELECTION-TIMEOUT", &p.ElectionTimeout, 1),
		amount("SCRIPT-MAX-RUNTIME", &p.ScriptMaxRuntime, 1),
		amount("SCRIPT-RETRY-DELAY", &p.ScriptRetryDelay, 1),
	}
}

// Rename records what the servers call a command. Its own name undoes that.
func Rename(options *pb.SentinelOptions, command, name string) {
	if options.RenamedCommands == nil {
		options.RenamedCommands = map[string]string{}
	}
	options.RenamedCommands[strings.ToUpper(command)] = name
	if strings.EqualFold(command, name) {
		delete(options.RenamedCommands, strings.ToUpper(command))
	}
}

// IsExecutable reports whether a script can be run.
func IsExecutable(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && info.Mode().Perm()&0o111 != 0
}

// NewMaster checks the arguments of "monitor". Its errors are in Redis's words.
func NewMaster(periods *pb.SentinelPeriods, globals *pb.SentinelGlobals, name, host, port, quorum string) (*pb.SentinelMaster, Refusal) {
	votes, quorumOK := resp.ParseInt(quorum)
	portNumber, portOK := resp.ParseInt(port)
	address := terms.Address(host, portNumber)
	switch {
	case !quorumOK:
		return nil, "Invalid quorum"
	case !portOK:
		return nil, "Invalid port"
	case votes < 1:
		return nil, "Quorum must be 1 or greater."
	case portNumber < 1 || portNumber > 65535:
		return nil, "Invalid port number."
	case address == nil || terms.IsNamed(address) && !globals.ResolveHostnames:
		return nil, BadHost
	case name == "" || len(name) > 1024 || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return nil, "A master's name must be 1 to 1024 bytes of UTF-8, without control characters."
	}
	return &pb.SentinelMaster{
		Name: name, Topology: &pb.SentinelTopology{Master: address}, Vote: &pb.SentinelVote{},
		Options: &pb.SentinelOptions{
			Quorum: min(votes, terms.MaxMs), DownAfterMs: periods.DefaultDownAfter, FailoverTimeoutMs: periods.DefaultFailoverTimeout, ParallelSyncs: 1,
		},
	}, ""
}

// Refusal is a whole sentence for the operator.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// BadHost refuses a host that is no IP address, and that may not or cannot be resolved.
const BadHost Refusal = "Invalid IP address or hostname specified"
