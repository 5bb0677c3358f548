package tools

import (
	"context"
	"io"

	"github.com/understudy-db/understudy/node/internal/join"
)

// JoinOptions are the flags of "understudy join".
type JoinOptions = join.Options

// Join writes a node's config file on its first boot. It returns the arguments to run the node with,
// and whether that is a sentinel.
func Join(ctx context.Context, options JoinOptions, out io.Writer) (arguments []string, sentinel bool, err error) {
	return join.Prepare(ctx, options, out)
}
