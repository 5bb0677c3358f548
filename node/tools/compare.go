package tools

import (
	"context"

	"github.com/understudy-db/understudy/node/internal/compare"
)

// CompareOptions are the flags of "understudy compare".
type CompareOptions = compare.Options

// Compare reads two servers or clusters, and reports where they differ.
func Compare(ctx context.Context, options CompareOptions) (*compare.Report, error) {
	return compare.Run(ctx, options)
}
