package courier

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/sim"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func up(string) (known, down bool) { return true, false }

func TestPublicationsArriveOnceAndInOrder(t *testing.T) {
	for seed := range sim.Seeds(t, 10) {
		world := sim.NewWorld(seed)
		network, near, far := world.NewNetwork(), world.NewProcess(), world.NewProcess()
		network.Weather = sim.Weather{Loss: 0.3, Duplication: 0.3, MaxDelayMs: 300}
		var sent, received [][]byte
		var sender *Courier
		receiver := New(1, nil)
		sender = New(2, func(_ string, batch *pb.ClusterBatch) {
			network.Send(near, far, func() {
				publications, receipt := receiver.Receive("near", batch)
				for _, publication := range publications {
					received = append(received, publication.Message)
				}
				network.Send(far, near, func() { sender.Acknowledged(world.Now(), "far", receipt) })
			})
		})
		for i := range 200 {
			message := fmt.Append(nil, i)
			if world.Chance(0.02) {
				message = bytes.Repeat(message, int(world.Between(1, fragmentBytes)))
			}
			sent = append(sent, message)
			sender.Publish(world.Now(), &pb.ClusterPublication{Message: message}, []string{"far"})
			world.Run(world.Between(0, 100))
			sender.Retry(world.Now(), up)
		}
		world.RunUntil(600_000, 100, func() bool { return sender.Retry(world.Now(), up) == 0 })
		if !slices.EqualFunc(sent, received, bytes.Equal) || sender.Queued("far") != 0 {
			t.Fatalf("UNDERSTUDY_SEED=%d: sent %d, received %d, %d bytes left", seed, len(sent), len(received), sender.Queued("far"))
		}
	}
}

func TestAQueueIsBoundedAndDroppedWithItsNode(t *testing.T) {
	var last *pb.ClusterBatch
	sender, receiver := New(1, func(_ string, batch *pb.ClusterBatch) { last = batch }), New(2, nil)
	large := &pb.ClusterPublication{Message: make([]byte, MaxQueuedBytes/4)}
	for range 6 {
		sender.Publish(1, large, []string{"far"})
	}
	if sender.Overflows != 2 {
		t.Errorf("%d publications were turned away", sender.Overflows)
	}
	receiver.Receive("near", last)
	sender.Retry(2, func(string) (known, down bool) { return true, true })
	sender.Publish(3, &pb.ClusterPublication{Message: []byte("after")}, []string{"far"})
	got, _ := receiver.Receive("near", last)
	if len(got) != 1 || string(got[0].Message) != "after" || sender.Queued("far") > 100 {
		t.Errorf("got %d publications, with %d bytes queued", len(got), sender.Queued("far"))
	}
}
