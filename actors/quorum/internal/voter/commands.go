package voter

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errLoading = "LOADING Redis is loading the dataset in memory"
	maxWaitMs  = 60_000
	// Other commands wait for a referred one, so its answer waits no longer than this for its orders.
	maxAnswerDelayMs = 1000
)

// refusal is an error whose text is a reply.
type refusal string

func (r refusal) Error() string { return string(r) }

// pendingAnswer is that to a command which has been carried out.
type pendingAnswer struct {
	id, connection uint64
	at             int64
	expired        bool
	awaitsCommit   bool
	// A greeting's answer is the node's status at the time that it leaves, and any advice.
	greets bool
	advice string
}

func (v *Voter) command(call *pb.Referral) {
	if v.node == nil {
		v.Send(tree.Keyspace, &pb.ReferralAnswer{Id: call.Id, Owner: tree.Quorum, Error: errLoading})
		return
	}
	words := make([]string, len(call.Args))
	for i, arg := range call.Args {
		words[i] = string(arg)
	}
	answer := pendingAnswer{id: call.Id, connection: call.Caller.GetConnection(), at: v.now}
	var err error
	switch words[0] {
	case "replconf":
		err = v.greet(&answer, words[1:])
	case "quorum":
		err = v.manage(&answer, words[1:], call.Caller)
	default:
		err = v.promote()
	}
	if err != nil {
		v.Send(tree.Keyspace, &pb.ReferralAnswer{Id: call.Id, Owner: tree.Quorum, Error: "ERR " + err.Error()})
		return
	}
	v.answers = append(v.answers, answer)
}

// sendAnswers waits until what the commands did shows in the server's role and its log.
func (v *Voter) sendAnswers() {
	if len(v.answers) == 0 {
		return
	}
	term := v.node.Term()
	done := v.Settled() && (term == nil || !term.Appending())
	v.answers = slices.DeleteFunc(v.answers, func(answer pendingAnswer) bool {
		if done || answer.expired {
			v.sendAnswer(answer)
		}
		return done || answer.expired
	})
}

func (v *Voter) expireAnswers() {
	for i := range v.answers {
		v.answers[i].expired = v.now > v.answers[i].at+maxAnswerDelayMs
	}
}

func (v *Voter) sendAnswer(answer pendingAnswer) {
	text := "OK"
	if answer.greets {
		status := v.status()
		text = strings.TrimSpace(fmt.Sprintf("OK %s %s", status, answer.advice))
		from := v.greetings[answer.connection]
		if from != nil {
			from.toldLeading, from.term = status.Leading, v.master.term
		}
	}
	v.Send(tree.Keyspace, &pb.ReferralAnswer{Id: answer.id, Owner: tree.Quorum, Reply: []byte("+" + text + "\r\n"), AwaitCommit: answer.awaitsCommit})
}

// greet takes REPLCONF quorum <status>.
func (v *Voter) greet(answer *pendingAnswer, options []string) error {
	if len(options) != 2 {
		return refusal("REPLCONF quorum takes no other option")
	}
	peer, err := quorum.ParseStatus(options[1])
	if err != nil {
		return refusal("Can't read the replica's quorum status: " + err.Error())
	}
	v.greetings[answer.connection] = &greeting{}
	if v.inCluster() && peer.Promised.Group == "" {
		v.shard.joinersUntil = v.now + v.timeoutMs()
	}
	v.node.Greet(v.now, peer)
	v.advance()
	answer.greets, answer.advice = true, v.advise(answer.connection, peer)
	return nil
}

// promote is REPLICAOF NO ONE, which no member of a group obeys.
func (v *Voter) promote() error {
	switch {
	case !v.isReplica():
	case v.node.Group() != "":
		return refusal("Under durability quorum only an election makes a master. Use SENTINEL FAILOVER on an Understudy sentinel, " +
			"or QUORUM STAND here. If a majority of the voters is gone for good, see QUORUM HELP.")
	default:
		v.node.Found(v.now)
	}
	return nil
}

// manage runs a subcommand of QUORUM. The keyspace has checked the number of its arguments.
func (v *Voter) manage(answer *pendingAnswer, words []string, caller *pb.Caller) error {
	confirmed := len(words) == 2 && strings.EqualFold(words[1], "accept-data-loss")
	switch strings.ToLower(words[0]) {
	case "remove":
		answer.awaitsCommit = true
		return v.remove(words[1])
	case "stand":
		return v.standOnRequest()
	case "recover":
		answer.awaitsCommit = true
		return v.recoverGroup(confirmed, caller)
	case "leave":
		return v.leave(confirmed, caller)
	case "fence":
		ballot, err := parseBallot(words[1:])
		if err != nil {
			return err
		}
		return v.node.Fence(v.now, ballot)
	case "lead":
		return v.lead(words[1:])
	}
	return errors.ErrUnsupported
}

func (v *Voter) remove(id string) error {
	term := v.node.Term()
	if term == nil {
		return refusal("Only the master changes the voters")
	}
	for _, from := range v.greetings {
		if from.node == id && from.joins && v.now-from.heardAt < 2*quorum.LeaseMs {
			return refusal("That voter would join again at once: stop it first, or run CONFIG SET replica-priority 0 there")
		}
	}
	err := term.Remove(id)
	if err != nil {
		return refusal("Can't remove that voter: " + err.Error())
	}
	return nil
}

func (v *Voter) standOnRequest() error {
	switch {
	case v.inCluster():
		return refusal("In a cluster, use CLUSTER FAILOVER FORCE")
	case v.node.Term() != nil:
		return refusal("This server is the master already")
	case v.node.Short():
		return refusal("This server has lost writes that it had acknowledged: run QUORUM STAND on another voter")
	case !v.node.Log().Has(v.node.ID()):
		return refusal("This server is not a voter: run QUORUM STAND on one")
	}
	v.stand()
	return nil
}

func (v *Voter) recoverGroup(confirmed bool, caller *pb.Caller) error {
	term := v.node.Term()
	switch {
	case !confirmed:
		return refusal("Writes that only the lost voters had will be gone: confirm with " + recoverCommand)
	case term != nil && v.now < term.ServesUntil():
		return refusal("This server has a majority, so there is nothing to recover from")
	case v.replica.hearsMaster:
		return refusal("This server's master is running: recover there, since it has the most data")
	}
	v.warn("QUORUM RECOVER from %s: this server starts a new group from the data held here.", describe(caller))
	v.node.Found(v.now)
	v.shard.recoveredGroup = v.node.Group()
	return nil
}

func (v *Voter) leave(confirmed bool, caller *pb.Caller) error {
	switch {
	case !confirmed:
		return refusal("The next master's data will replace the data held here: confirm with " + leaveCommand)
	case !v.isReplica():
		return refusal("Only a replica leaves its group: point this server at its new master with REPLICAOF first")
	}
	v.warn("QUORUM LEAVE from %s: this server is no longer node %s, and follows its master as a new node.", describe(caller), v.node.ID())
	v.node.Leave(v.now)
	v.files.discard()
	return nil
}

func describe(caller *pb.Caller) string {
	return fmt.Sprintf("user %q at %s", caller.GetUser(), caller.GetAddress())
}

func parseBallot(words []string) (quorum.Ballot, error) {
	epoch, err := strconv.ParseInt(words[1], 10, 64)
	ballot := quorum.Ballot{Group: words[0], Epoch: epoch, Token: words[2]}
	if err != nil || !validBallot(ballot) {
		return ballot, refusal("Invalid group, epoch or token")
	}
	return ballot, nil
}

func validBallot(b quorum.Ballot) bool {
	return b.Epoch >= 1 && b.Epoch < quorum.MaxEpoch && quorum.IsID(b.Group) && quorum.IsID(b.Token)
}

func (v *Voter) lead(words []string) error {
	ballot, err := parseBallot(words)
	if err != nil {
		return err
	}
	waitMs, err := strconv.ParseInt(words[3], 10, 64)
	if err != nil || waitMs < 0 || waitMs > maxWaitMs {
		return refusal("Invalid time to wait")
	}
	return v.node.Lead(v.now, ballot, waitMs)
}
