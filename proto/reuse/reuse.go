// Package reuse refills repeated message fields without allocating.
package reuse

// Next lengthens list by one message and returns it. A message left behind by an earlier
// truncation comes back as it was, so the caller sets every field.
func Next[T any](list *[]*T) *T {
	n := len(*list)
	if n < cap(*list) {
		*list = (*list)[:n+1]
	} else {
		*list = append(*list, nil)
	}
	if (*list)[n] == nil {
		(*list)[n] = new(T)
	}
	return (*list)[n]
}
