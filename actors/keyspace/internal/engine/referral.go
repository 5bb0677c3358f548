package engine

import (
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errCannotRefer = redis.Error("ERR this command cannot run here, since it has to wait")
	errOwnerFailed = redis.Error("ERR the actor that owns this command has restarted; try again")
)

// referrals is the commands that other actors have yet to answer, and the orders of other actors
// that wait for a command to end.
type referrals struct {
	lastID uint64
	open   map[uint64]*referral
	// suspended says that the command which is stopped waits for an answer. It has touched no data,
	// so orders need not wait for it.
	suspended bool
	// Senders have few orders under way at a time: most await a confirmation.
	orders []func()
	resume *Timer
}

type referral struct {
	owner  string
	answer *pb.ReferralAnswer
	// waiter is set if only this client waits, since another's command is stopped.
	waiter *Client
}

func (e *Engine) installReferrals() {
	e.referrals.open = map[uint64]*referral{}
	HandleInOrder(e, e.referralAnswered)
	Handle(e, e.closeConnections)
	Handle(e, e.replaceInfoFields)
}

// HandleInOrder is Handle for orders that must not take effect in the middle of a command. They
// keep their order among themselves, whatever their types.
func HandleInOrder[M proto.Message](e *Engine, handler func(M)) {
	Handle(e, func(message M) {
		if e.mayObey() && len(e.referrals.orders) == 0 {
			handler(message)
			return
		}
		e.referrals.orders = append(e.referrals.orders, func() { handler(message) })
	})
}

// OrdersWaiting reports whether orders have been put off for a command, and are still to be obeyed.
func (e *Engine) OrdersWaiting() bool { return len(e.referrals.orders) > 0 }

func (e *Engine) mayObey() bool { return !e.Suspended() || e.referrals.suspended }

// resumeOrders has the orders that have waited obeyed in a turn of their own.
func (e *Engine) resumeOrders() {
	r := &e.referrals
	if len(r.orders) > 0 && e.mayObey() && !r.resume.Pending() {
		r.resume = e.After(0, e.obeyOrders)
	}
}

func (e *Engine) obeyOrders() {
	r := &e.referrals
	for len(r.orders) > 0 && e.mayObey() {
		order := r.orders[0]
		r.orders[0] = nil
		r.orders = r.orders[1:]
		order()
	}
}

// Refer has the actor at owner answer the command, which needs the Suspends flag. All clients wait
// for that; or only this one, if a script is already stopped.
func (c *Call) Refer(owner string) error {
	e, r := c.engine, &c.engine.referrals
	if !c.CanSuspend() && !c.CanWait() {
		return errCannotRefer
	}
	r.lastID++
	id, open := r.lastID, &referral{owner: owner}
	r.open[id] = open
	args := redis.CloneArgs(c.Args)
	args[0] = []byte(c.Spec.Name)
	if c.Spec.Parent != nil {
		args[0] = []byte(c.Spec.Parent.Name)
	}
	e.Send(owner, &pb.Referral{Id: id, Args: args, Caller: c.describeCaller(), Point: e.StreamPoint()})
	if !c.CanSuspend() {
		open.waiter = c.Client
		return c.Wait(Wait{SurvivesDemotion: true})
	}
	r.suspended = true
	c.Await(func() bool { return open.answer != nil })
	r.suspended = false
	return c.deliver(open.answer)
}

func (c *Call) describeCaller() *pb.Caller {
	client := c.Client
	caller := &pb.Caller{
		Connection: client.ID, Loop: client.Loop(), Address: client.Peer.RemoteAddress,
		Name: client.Name, User: client.User, Resp3: client.Out.RESP3,
	}
	if c.Caller != nil {
		caller.InTransaction = true
		caller.TransactionWrites = c.Caller.Flags&redis.Write != 0
		caller.TransactionUsesData = c.Caller.Flags&(redis.Write|redis.ReadOnly|redis.Scripted|redis.Blocking|redis.MayReplicate) != 0
	}
	return caller
}

func (e *Engine) referralAnswered(answer *pb.ReferralAnswer) {
	for id, open := range e.referrals.open {
		switch {
		case id == answer.Id:
			open.answer = answer
		case answer.Id == 0 && answer.Owner == open.owner:
			open.answer = &pb.ReferralAnswer{Error: string(errOwnerFailed)}
		default:
			continue
		}
		delete(e.referrals.open, id)
		if open.waiter != nil {
			e.Resume(open.waiter, func(c *Call) error { return c.deliver(open.answer) })
		}
	}
}

func (c *Call) deliver(answer *pb.ReferralAnswer) error {
	if answer.Error != "" {
		return redis.Error(answer.Error)
	}
	if answer.MakesReplica {
		c.Client.Set(IsReplica, true)
	}
	if answer.AwaitCommit {
		c.AwaitCommit()
	}
	c.Raw(answer.Reply)
	return nil
}

func (e *Engine) closeConnections(order *pb.CloseConnections) {
	for _, id := range order.Connections {
		client := e.Client(id)
		switch {
		case client == nil:
		case order.AfterReply:
			e.CloseAfterReply(client)
		default:
			if order.OverLimit {
				e.Stats.OutputLimitDisconnections++
			}
			e.CloseClient(client)
		}
	}
}

// replaceInfoFields keeps an actor's lines of INFO, so that INFO never waits for that actor.
func (e *Engine) replaceInfoFields(update *pb.InfoFields) {
	for i, held := range e.infoFields {
		if held.Owner == update.Owner && held.Section == update.Section {
			e.infoFields[i] = update
			return
		}
	}
	index := len(e.infoFields)
	e.infoFields = append(e.infoFields, update)
	e.AddInfo(update.Section, func(info *redis.Info) {
		for _, field := range e.infoFields[index].Fields {
			if field.SinceMs != 0 {
				info.Int(field.Name, max(0, e.NowMs()-field.SinceMs)/1000)
			} else {
				info.Text(field.Name, field.Value)
			}
		}
	})
}
