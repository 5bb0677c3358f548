package memory

import (
	"runtime/debug"
	"sync/atomic"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// heapRelease starts a collection when what the store keeps on Go's heap has changed much and come
// to rest. Growth leaves old index segments behind and deleting allocates nothing, so the runtime
// would not notice for minutes.
type heapRelease struct {
	store *store.Store
	// The least and the most held since the last collection, and what was held a tick ago.
	least, most, last int
	running           atomic.Bool
}

func (h *heapRelease) check() {
	memory := h.store.Memory()
	if h.due(memory.Used-memory.InSlabs) && h.running.CompareAndSwap(false, true) {
		h.least, h.most = h.last, h.last
		go func() {
			debug.FreeOSMemory()
			h.running.Store(false)
		}()
	}
}

func (h *heapRelease) due(held int) bool {
	const worthwhileBytes = 4 << 20
	before := h.last
	h.least, h.most, h.last = min(h.least, held), max(h.most, held), held
	worthwhile := max(worthwhileBytes, h.most/4)
	doneShrinking := h.most-held > worthwhile && held >= before
	doneGrowing := held-h.least > worthwhile && held == before
	return doneShrinking || doneGrowing
}
