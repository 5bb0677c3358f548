package core

import (
	"bytes"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/redis"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (c *Core) replconf(command call) error {
	from, status := command.from, "OK"
	for args := command.Args[1:]; len(args) >= 2; args = args[2:] {
		option, value := args[0], args[1]
		var err error
		switch {
		case redis.Is(option, "capa") && redis.Is(value, position.Capability):
			status, err = c.describe(from)
		case redis.Is(option, "position"), redis.Is(option, "refuses"):
			err = c.greeted(from, string(value), redis.Is(option, "refuses"))
		case redis.Is(option, "epoch-above"):
			err = c.toldEpoch(from, value)
		case redis.Is(option, "accept-loss"):
			return c.acceptLoss(command, value)
		default:
			err = from.setOption(option, value)
		}
		if err != nil {
			return err
		}
	}
	c.answerStatus(command, status)
	return nil
}

// describe answers while the data is loading only to a peer that understands that.
func (c *Core) describe(to *replica) (string, error) {
	d := &c.dataset
	if !d.found || !d.loaded && !to.knowsPositions {
		return "", errLoading
	}
	to.told = &description{d.position.Lineage, d.replacements}
	master := ""
	if c.isReplica() {
		master = c.upstream.address()
	}
	return position.Describe(c.report(), master), nil
}

func (c *Core) greeted(from *replica, text string, refuses bool) error {
	report, err := position.Parse(text)
	if err != nil {
		return redis.Errorf("Can't read the replica's position: %v", err)
	}
	from.node = report.Node
	c.replicaGreeted(from.address(), report, refuses)
	return nil
}

func (c *Core) toldEpoch(from *replica, value []byte) error {
	epoch, err := redis.IntegerIn(value, 0, position.MaxEpoch/2, nil)
	if err != nil {
		return err
	}
	d := &c.dataset
	from.toldEpoch = uint64(epoch) > d.position.Epoch
	d.heardEpoch = max(d.heardEpoch, uint64(epoch))
	c.sentinelTold(uint64(epoch))
	return nil
}

// acceptLoss lends a sentinel's next REPLICAOF an operator's authority. It is also the operator's
// way out in a cluster, which has no REPLICAOF, and for a replica that has halted.
func (c *Core) acceptLoss(command call, value []byte) error {
	u := &c.upstream
	elects := c.voter != nil || c.settings.Cluster.Enabled
	switch {
	case redis.Is(value, "yes"):
		command.from.acceptsLoss = true
	case redis.Is(value, "lead") && (c.givesWay() || c.hasHalted() && !elects):
		c.lead(command)
		return nil
	case redis.Is(value, "follow") && c.isReplica() && u.refusal.reason != "":
		c.followAfresh(u.host, u.port, pb.Trust_TRUST_EXPLICIT)
	case redis.Is(value, "lead"), redis.Is(value, "follow"):
		return redis.Errorf("This server is not refusing to %s", bytes.ToLower(value))
	default:
		return redis.ErrSyntax
	}
	c.answerStatus(command, "OK")
	return nil
}

func (to *replica) setOption(option, value []byte) error {
	switch {
	case redis.Is(option, "listening-port"):
		port, err := redis.Integer(value)
		to.port = port
		return err
	case redis.Is(option, "ip-address"):
		if len(value) > maxHostBytes {
			return redis.Errorf("REPLCONF ip-address provided by replica instance is too long: %d bytes", len(value))
		}
		if !plausibleHost(string(value)) {
			return redis.Errorf("REPLCONF ip-address provided by replica instance is not a host name")
		}
		to.host = string(value)
	case redis.Is(option, "capa"):
		to.canEndMark = to.canEndMark || redis.Is(value, "eof")
		to.canRename = to.canRename || redis.Is(value, "psync2")
		to.knowsPositions = to.knowsPositions || redis.Is(value, position.ReportCapability)
		to.reclaims = to.reclaims || redis.Is(value, position.ReclaimCapability)
	case redis.Is(option, "version"):
		to.isValkey = true
	case redis.Is(option, "rdb-only"):
		only, err := redis.IntegerIn(value, 0, 1, nil)
		to.snapshotOnly = only == 1
		return err
	case redis.Is(option, "rdb-filter-only"):
		wanted := filter{noKeys: true, noFunctions: true}
		for word := range strings.FieldsSeq(string(value)) {
			if !strings.EqualFold(word, "functions") {
				return redis.Errorf("Unsupported rdb-filter-only option: %.128s", word)
			}
			wanted.noFunctions = false
		}
		to.filter = wanted
	default:
		return redis.Errorf("Unrecognized REPLCONF option: %.128s", option)
	}
	return nil
}
