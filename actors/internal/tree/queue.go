package tree

// queue is a ring that doubles when full.
type queue struct {
	ring         []any
	head, length int
}

func (q *queue) push(message any) {
	if q.length == len(q.ring) {
		grown := make([]any, max(8, 2*len(q.ring)))
		n := copy(grown, q.ring[q.head:])
		copy(grown[n:], q.ring[:q.head])
		q.ring, q.head = grown, 0
	}
	q.ring[(q.head+q.length)&(len(q.ring)-1)] = message
	q.length++
}

func (q *queue) pop() any {
	message := q.ring[q.head]
	q.ring[q.head] = nil
	q.head = (q.head + 1) & (len(q.ring) - 1)
	q.length--
	return message
}

func (q *queue) first() any { return q.ring[q.head] }
