package memory

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// The process is measured this often while the memory in use changes, and otherwise seldom.
	busyMeasureEvery = 50 * time.Millisecond
	idleMeasureEvery = time.Second
)

// process is what the kernel last said of the process's memory. The files actor reads it from /proc.
type process struct {
	engine           *engine.Engine
	resident, system int64

	measuring  bool
	measuredAt time.Duration
	usedThen   int64
}

func measureRequest() *pb.FileRequest {
	return &pb.FileRequest{Task: pb.FileTask_FILE_TASK_MEASURE_MEMORY}
}

func (p *process) measureIfDue(used int64) {
	age := p.engine.Elapsed() - p.measuredAt
	if age >= idleMeasureEvery || age >= busyMeasureEvery && used != p.usedThen {
		p.usedThen = used
		p.measure()
	}
}

func (p *process) measure() {
	if p.measuring {
		return
	}
	p.measuring = true
	p.engine.RequestFile(measureRequest(), func(answer *pb.FileAnswer) {
		p.measuring = false
		p.note(answer)
	})
}

func (p *process) note(answer *pb.FileAnswer) {
	p.resident, p.system = answer.ResidentBytes, answer.SystemBytes
	p.measuredAt = p.engine.Elapsed()
}

// residentBytes adds up what the runtime and the store have mapped where there is no /proc.
func (p *process) residentBytes() int64 {
	if p.resident != 0 {
		return p.resident
	}
	mapped := runtimeMetric("/memory/classes/total:bytes") - runtimeMetric("/memory/classes/heap/released:bytes")
	return mapped + int64(p.engine.Store.Memory().Slabs)
}
