package tools

import (
	"context"

	"github.com/understudy-db/understudy/node/internal/importer"
)

type (
	// FillOptions name the cluster that an import or a restore fills.
	FillOptions = importer.Options
	// ImportOptions are the flags of "understudy cluster import".
	ImportOptions = importer.FollowOptions
)

// Import copies a cluster that is in use, and its writes, until it is told to finish and that is safe.
func Import(ctx context.Context, options ImportOptions) error { return importer.Follow(ctx, options) }
