package rescue

import (
	"fmt"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// recall reminds a server that starts of what earlier runs have kept.
func (r *rescuer) recall() {
	if len(r.kept) > 0 {
		r.system.Log().Warn(fmt.Sprintf("This server has given up writes before, on %s. See: %s",
			counted(int64(len(r.kept)), "occasion"), toolCommand(r.settings.Process.Dir, "list")))
	}
}

func (r *rescuer) announce(d *description) {
	if d == nil || d.Error != "" {
		return
	}
	cause := "lacks writes that were held here"
	if d.Slots != "" {
		cause = "has taken the slots " + d.Slots + " without them"
	}
	r.system.Log().Warn(fmt.Sprintf("Rescued %s, because the master %s %s. The file is %s. See: %s",
		d.content(), d.Master, cause, storeFor(nil, r.settings).path(d.File), toolCommand(r.settings.Process.Dir, "show", d.name)))
	limit := r.settings.Replication.RescueMaxSize
	if limit > 0 && d.Bytes > limit {
		r.system.Log().Warn(fmt.Sprintf("That file has %d bytes, more than rescue-max-size. It is kept whole, but only until the next rescue: move it elsewhere.", d.Bytes))
	}
}

func toolCommand(dir string, words ...string) string {
	return "understudy rescue " + strings.Join(words, " ") + " --dir " + shellWord(dir)
}

// publish gives the keyspace the actor's lines of INFO, if they have changed.
func (r *rescuer) publish() {
	var files, bytes, waiting, awaited int64
	var last description
	failures, lastError := r.forgotten, ""
	for _, d := range r.kept {
		if d.Error != "" {
			failures, lastError = failures+1, d.Error
		} else {
			files, bytes, last = files+1, bytes+d.Bytes, d
		}
	}
	for _, j := range r.jobs {
		switch {
		case !j.answered:
			awaited = 1
		case j.hasStream():
			waiting, lastError = waiting+1, j.failure.Error()
		default:
			failures, lastError = failures+1, j.failure.Error()
		}
	}
	if lastError == "" && r.listError != nil {
		lastError = r.listError.Error()
	}
	info := &pb.InfoFields{Owner: tree.Rescue, Section: "persistence"}
	text := func(name, value string) {
		info.Fields = append(info.Fields, &pb.InfoField{Name: name, Value: strings.NewReplacer("\r", " ", "\n", " ").Replace(value)})
	}
	number := func(name string, value int64) { text(name, strconv.FormatInt(value, 10)) }
	number("rescue_files", files)
	number("rescue_bytes", bytes)
	number("rescue_in_progress", awaited)
	number("rescue_waiting", waiting)
	number("rescue_failures", failures)
	number("rescue_skipped", r.skipped)
	number("rescue_last_time", max(0, last.Time.Unix()))
	text("rescue_last_file", last.File)
	text("rescue_last_error", lastError)
	if files+failures+waiting > 0 {
		text("rescue_dir", directoryOf(r.settings))
	}
	if !proto.Equal(info, r.published) {
		r.published = info
		r.system.SendTo(tree.Keyspace, proto.CloneOf(info))
		r.system.SetDetail(tree.Rescue, counted(files, "file"))
	}
}

func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
