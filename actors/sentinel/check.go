package sentinel

import (
	"errors"
	"log/slog"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/store"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Check returns why a sentinel would refuse its lines or its users. It writes nothing, and contacts nobody.
func Check(settings *pb.Settings, lines []conf.Line) error {
	system := tree.New(slog.New(slog.DiscardHandler), func(error) {})
	_, _, linesErr := store.Open(system.Log(), system.Disk(), settings, lines)
	_, usersErr := frontend.New(system, settings, (&sentinel{}).commands())
	return errors.Join(linesErr, usersErr)
}
