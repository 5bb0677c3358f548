package collection

import (
	"math/rand/v2"
	"slices"
)

// SortedRange returns the items that a full sort would leave from index start up to end, in linear
// time plus that of sorting just those. No two items may compare equal.
func SortedRange[T any](items []T, start, end int, compare func(a, b T) int) []T {
	separate(items, end, compare)
	separate(items[:end], start, compare)
	slices.SortFunc(items[start:end], compare)
	return items[start:end]
}

// separate moves the n least items to the front.
func separate[T any](items []T, n int, compare func(a, b T) int) {
	for n > 0 && n < len(items) {
		pivot, less := items[rand.IntN(len(items))], 0
		for i, item := range items {
			if compare(item, pivot) < 0 {
				items[i], items[less] = items[less], item
				less++
			}
		}
		if n <= less {
			items = items[:less]
		} else {
			items, n = items[less:], n-less
		}
	}
}
