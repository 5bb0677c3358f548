package monitor

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

func (c *Core) topology() *pb.SentinelTopology {
	topology := &pb.SentinelTopology{
		Master: c.master.address, ConfigEpoch: c.configEpoch, CurrentEpoch: c.currentEpoch,
		Lineage: c.furthest.Lineage, Position: c.positionText(), HighestDataEpoch: c.highestEpoch,
		Durability: c.durability, MasterSeenAt: c.masterSeenAt, MasterNode: c.master.node,
	}
	for _, replica := range c.replicas {
		topology.Replicas = append(topology.Replicas, &pb.SentinelKnown{
			Address: replica.address, Node: replica.node, LinkedAt: replica.linkedAt, Volatile: replica.volatile,
		})
	}
	for _, member := range c.peers {
		if member.voter {
			topology.Peers = append(topology.Peers, &pb.SentinelKnown{Address: member.address, Id: member.id})
		}
	}
	return topology
}

func (c *Core) view() *pb.SentinelView {
	master := c.master
	answering := master.connected() && (master.waitingSince == 0 || c.now-master.waitingSince < c.watch.Options.DownAfterMs)
	view := &pb.SentinelView{
		Watch: c.watch.Watch, Master: master.view(), ConfigEpoch: c.configEpoch, CurrentEpoch: c.currentEpoch,
		Lineage: c.furthest.Lineage, ObjectivelyDownSince: c.odownSince, TiltSince: c.tiltSince, Progress: c.progress,
		CanHandOver: answering && !master.reportsReplica && !master.loading && c.holdsGroupData(),
		LocalIp:     c.localIP(),
		Position:    c.positionText(), Durability: c.durability, MasterSeenAt: c.masterSeenAt,
		Unfitness: c.unfit, MasterLeaving: c.unfit == shuttingDown, MasterIsStranger: master.isCurrent() && c.masterIsStranger(),
	}
	for _, replica := range c.replicas {
		view.Replicas = append(view.Replicas, replica.view())
	}
	for _, member := range c.peers {
		view.Peers = append(view.Peers, member.view())
	}
	view.Refusal, view.WayOut = c.refusal(view)
	return view
}

func (i *instance) view() *pb.SentinelInstance {
	return &pb.SentinelInstance{
		Address: i.address, Id: i.id, Connected: i.connected(), Subscribed: i.links[subscriptionLink].subscribed,
		PendingCommands: int64(len(i.links[commandLink].pending)), WaitingSince: i.waitingSince,
		GoodReplyAt: i.goodReplyAt, ReplyAt: i.replyAt, DownSince: i.downSince, Hidden: i.hiddenSince != 0,
		Info: i.info, ReportsReplica: i.reportsReplica, RoleSince: i.roleSince, Detached: i.detached, FollowsMaster: i.follows,
		LinkedAt: i.linkedAt, Voter: i.voter, HelloAt: i.helloAt, SeesMasterDown: i.seesDown, Vote: i.vote, MayGossip: i.mayGossip,
		Replaced: i.replaced,
	}
}
