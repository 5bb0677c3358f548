package daemon

import (
	"os"
	"strconv"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// WritePIDFile writes this process's id. The function it returns removes the file, unless another
// process has taken it over.
func WritePIDFile(path string) (remove func(), err error) {
	content := strconv.Itoa(os.Getpid()) + "\n"
	return func() {
		found, err := os.ReadFile(path)
		if err == nil && string(found) == content {
			_ = os.Remove(path)
		}
	}, os.WriteFile(path, []byte(content), 0o644)
}

const oomScorePath = "/proc/self/oom_score_adj"

// OOMScore follows oom-score-adj, which tells Linux which process to kill first.
type OOMScore struct {
	adjusted bool
	original int64
}

// Apply sets the score for a role, or puts back the original once the directive is off.
func (o *OOMScore) Apply(settings *pb.ProcessSettings, replica bool) error {
	wanted := settings.OomScoreAdj != "no"
	if !wanted && !o.adjusted {
		return nil
	}
	if !o.adjusted {
		text, err := os.ReadFile(oomScorePath)
		if err != nil {
			return err
		}
		o.original, err = strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
		if err != nil {
			return err
		}
	}
	o.adjusted = wanted
	score := settings.OomScoreAdjValues[0]
	if replica {
		score = settings.OomScoreAdjValues[1]
	}
	switch settings.OomScoreAdj {
	case "no":
		score = o.original
	case "yes", "relative":
		score += o.original
	}
	return os.WriteFile(oomScorePath, []byte(strconv.FormatInt(min(max(score, -1000), 1000), 10)), 0)
}
