package tools

import (
	"context"
	"io"

	"github.com/understudy-db/understudy/node/internal/movecheck"
)

// CheckMove says whether Understudy can take over from a file, or else from the server at an address.
func CheckMove(ctx context.Context, source string, access Target, progress io.Writer) (*movecheck.Report, error) {
	return movecheck.Run(ctx, source, access, progress)
}
