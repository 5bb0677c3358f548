package tools

import (
	"context"
	"io"

	"github.com/understudy-db/understudy/node/internal/formation"
)

// FormCluster makes a cluster out of empty nodes, and leaves one that is in use alone.
func FormCluster(ctx context.Context, nodes []Target, replicasEach int, out io.Writer) error {
	return formation.Form(ctx, nodes, replicasEach, out)
}
