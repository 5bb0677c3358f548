package zset

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// tree is a B+ tree whose branches count their entries, so that ranks take logarithmic time.
// Only the root is ever empty.
type tree struct {
	root  *node
	bytes int
}

func (t *tree) newNode(isBranch bool) *node {
	nd := &node{}
	if isBranch {
		nd.branch = &branch{}
	}
	t.bytes += nd.bytes()
	return nd
}

// rank counts the entries before a cut.
func (t *tree) rank(c *Cut) (rank int) {
	nd := t.root
	for nd.branch != nil {
		i := nd.search(c)
		rank += sum(nd.counts[:i])
		nd = nd.children[i]
	}
	return rank + nd.search(c)
}

// insert adds an entry that is absent. It splits full nodes on its way down.
func (t *tree) insert(member []byte, score float64) {
	old := t.root
	if old.n == fanout {
		t.root = t.newNode(true)
		t.insertChild(t.root, 0, nil, 0, old, old.entries())
	}
	c, nd := afterEntry(member, score), t.root
	for nd.branch != nil {
		i := nd.search(&c)
		child := nd.children[i]
		if child.n == fanout {
			t.split(nd, i, child.search(&c))
			i = nd.search(&c)
		}
		nd.counts[i]++
		nd = nd.children[i]
	}
	t.insertKey(nd, nd.search(&c), member, score)
}

// split divides a full child. Entries that arrive in order, such as by time, leave fuller nodes behind.
func (t *tree) split(parent *node, i, arriving int) {
	left, at := parent.children[i], fanout/2
	if arriving >= fanout-1 {
		at = fanout - fanout/8
	} else if arriving == 0 {
		at = fanout / 8
	}
	right := t.newNode(left.branch != nil)
	t.reserveText(right, len(left.text))
	t.appendKeys(right, left, at)
	t.removeKeys(left, at, fanout)
	moved := right.entries()
	parent.counts[i] -= moved
	t.insertChild(parent, i+1, right.member(0), right.scores[0], right, moved)
}

// remove deletes n entries from a rank on.
func (t *tree) remove(rank, n int) {
	t.removeBelow(t.root, rank, n)
	for t.root.branch != nil && t.root.n <= 1 {
		t.bytes -= t.root.bytes()
		t.root = t.root.children[0]
		if t.root == nil {
			t.root = t.newNode(false)
		}
	}
}

func (t *tree) removeBelow(nd *node, rank, n int) {
	if nd.branch == nil {
		t.removeKeys(nd, rank, rank+n)
		if cap(nd.text) > 4*len(nd.text)+maxSlackBytes {
			t.reserveText(nd, 2*len(nd.text))
		}
		return
	}
	first, within := nd.locate(rank)
	for i := first; n > 0; within = 0 {
		taken := min(n, nd.counts[i]-within)
		n -= taken
		if taken == nd.counts[i] {
			t.forget(nd.children[i])
			t.removeKeys(nd, i, i+1)
			continue
		}
		t.removeBelow(nd.children[i], within, taken)
		nd.counts[i] -= taken
		i++
	}
	if first < nd.n && nd.children[first].n < fanout/4 {
		t.merge(nd, first+1)
		t.merge(nd, first)
	}
}

// forget takes a whole subtree out of the account.
func (t *tree) forget(nd *node) {
	t.bytes -= nd.bytes()
	if nd.branch != nil {
		for _, child := range nd.children[:nd.n] {
			t.forget(child)
		}
	}
}

// merge joins the i-th child to the one before it, if both exist and the result has room to spare.
func (t *tree) merge(parent *node, i int) {
	if i == 0 || i >= parent.n {
		return
	}
	left, right := parent.children[i-1], parent.children[i]
	if left.n+right.n > fanout*3/4 {
		return
	}
	if right.branch == nil {
		t.appendKeys(left, right, 0)
	} else {
		// A branch's first key bounds nothing, but its parent knows one that does.
		t.insertChild(left, left.n, parent.member(i), parent.scores[i], right.children[0], right.counts[0])
		t.appendKeys(left, right, 1)
	}
	t.bytes -= right.bytes()
	parent.counts[i-1] += parent.counts[i]
	t.removeKeys(parent, i, i+1)
}

// walk yields n entries from a rank on, in the direction of step, and reports whether yield took them all.
func (nd *node) walk(rank, n, step int, yield func(Entry) bool) bool {
	if nd.branch == nil {
		for ; n > 0; n, rank = n-1, rank+step {
			if !yield(Entry{packed.Text(nd.member(rank)), nd.scores[rank]}) {
				return false
			}
		}
		return true
	}
	for i, within := nd.locate(rank); ; {
		available := nd.counts[i] - within
		if step < 0 {
			available = within + 1
		}
		if !nd.children[i].walk(within, min(n, available), step, yield) {
			return false
		}
		n -= available
		if n <= 0 {
			return true
		}
		i, within = i+step, 0
		if step < 0 {
			within = nd.counts[i] - 1
		}
	}
}
