package zset

import (
	"bytes"
	"slices"
)

const (
	fanout = 64
	// A longer member is kept apart, so that no insertion moves much and offsets stay short.
	maxInlineBytes = 512

	nodeBytes      = 704
	branchBytes    = 16 * fanout
	longTableBytes = 24 * fanout
	maxSlackBytes  = 1024
)

// node is a sorted row of keys. In a leaf they are the entries. In a branch, each but the first is
// a lower bound on its child. There is no pointer per key.
type node struct {
	text []byte // the members, back to back
	long *[fanout][]byte
	*branch
	n, longBytes int
	ends         [fanout]uint16
	scores       [fanout]float64
}

type branch struct {
	children [fanout]*node
	// The number of entries below each child.
	counts [fanout]int
}

func (nd *node) bytes() int {
	size := nodeBytes + cap(nd.text) + nd.longBytes
	if nd.long != nil {
		size += longTableBytes
	}
	if nd.branch != nil {
		size += branchBytes
	}
	return size
}

func (nd *node) start(i int) int {
	if i == 0 {
		return 0
	}
	return int(nd.ends[i-1])
}

func (nd *node) member(i int) []byte {
	if nd.long != nil && nd.long[i] != nil {
		return nd.long[i]
	}
	return nd.text[nd.start(i):nd.ends[i]]
}

// search returns the index of a leaf's first entry beyond a cut, or of a branch's child that has the cut.
func (nd *node) search(c *Cut) int {
	first := 0
	if nd.branch != nil {
		first = 1
	}
	low, high := first, nd.n
	for low < high {
		middle := (low + high) >> 1
		follows, decided := c.followsScore(nd.scores[middle])
		if !decided {
			follows = c.followsMember(nd.member(middle))
		}
		if follows {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low - first
}

// locate returns the child of a branch that holds a rank, and the rank within it.
func (nd *node) locate(rank int) (i, within int) {
	for ; rank >= nd.counts[i]; i++ {
		rank -= nd.counts[i]
	}
	return i, rank
}

func (nd *node) entries() int {
	if nd.branch == nil {
		return nd.n
	}
	return sum(nd.counts[:nd.n])
}

func sum(counts []int) (total int) {
	for _, count := range counts {
		total += count
	}
	return total
}

// reserveText gives a node room for size bytes of members, and little more.
func (t *tree) reserveText(nd *node, size int) {
	text := append(slices.Grow([]byte(nil), size), nd.text...)
	t.bytes += cap(text) - cap(nd.text)
	nd.text = text
}

// insertKey makes a key the i-th.
func (t *tree) insertKey(nd *node, i int, member []byte, score float64) {
	if nd.long != nil {
		copy(nd.long[i+1:], nd.long[i:nd.n])
		nd.long[i] = nil
	}
	if len(member) > maxInlineBytes {
		if nd.long == nil {
			nd.long = new([fanout][]byte)
			t.bytes += longTableBytes
		}
		nd.long[i] = bytes.Clone(member)
		nd.longBytes += len(member)
		t.bytes += len(member)
		member = nil
	}
	at, size := nd.start(i), len(nd.text)+len(member)
	if size > cap(nd.text) {
		t.reserveText(nd, size+size/4)
	}
	nd.text = nd.text[:size]
	copy(nd.text[at+len(member):], nd.text[at:])
	copy(nd.text[at:], member)
	for j := nd.n; j > i; j-- {
		nd.ends[j] = nd.ends[j-1] + uint16(len(member))
	}
	copy(nd.scores[i+1:], nd.scores[i:nd.n])
	nd.ends[i], nd.scores[i] = uint16(at+len(member)), score
	nd.n++
}

// insertChild adds a branch's i-th key together with its child.
func (t *tree) insertChild(nd *node, i int, member []byte, score float64, child *node, count int) {
	copy(nd.children[i+1:], nd.children[i:nd.n])
	copy(nd.counts[i+1:], nd.counts[i:nd.n])
	nd.children[i], nd.counts[i] = child, count
	t.insertKey(nd, i, member, score)
}

// removeKeys drops the keys from first up to end, and in a branch their children.
func (t *tree) removeKeys(nd *node, first, end int) {
	kept := nd.n - (end - first)
	if nd.long != nil {
		for _, member := range nd.long[first:end] {
			nd.longBytes -= len(member)
			t.bytes -= len(member)
		}
		_ = slices.Delete(nd.long[:nd.n], first, end)
	}
	if nd.branch != nil {
		_ = slices.Delete(nd.children[:nd.n], first, end)
		copy(nd.counts[first:], nd.counts[end:nd.n])
	}
	from, to := nd.start(first), nd.start(end)
	nd.text = append(nd.text[:from], nd.text[to:]...)
	for j := first; j < kept; j++ {
		nd.ends[j] = nd.ends[j+end-first] - uint16(to-from)
	}
	copy(nd.scores[first:], nd.scores[end:nd.n])
	nd.n = kept
}

// appendKeys copies the keys of another node, from first on, to the end of a node.
func (t *tree) appendKeys(nd, from *node, first int) {
	for i := first; i < from.n; i++ {
		if nd.branch == nil {
			t.insertKey(nd, nd.n, from.member(i), from.scores[i])
		} else {
			t.insertChild(nd, nd.n, from.member(i), from.scores[i], from.children[i], from.counts[i])
		}
	}
}
