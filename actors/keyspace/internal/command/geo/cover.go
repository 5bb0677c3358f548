package geo

import (
	"math"
	"slices"
)

// slackDegrees is far more than rounding can move an edge, and far less than the finest cell.
const slackDegrees = 1e-9

// cover returns at most nine distinct cells that hold every place within some degrees of a centre.
//
// On a grid whose cells are at least as large as that reach, nothing within it is more than one cell
// from the centre's. The finest such grid wastes least. The centre's cell comes first, then those
// that share a side with it, then a corner, so a search that stops early has looked nearby.
func cover(centre point, east, north float64) []cell {
	east, north = min(east, maxLongitude)+slackDegrees, min(north, 2*maxLatitude)+slackDegrees
	halvings := math.Log2(min(2*maxLongitude/east, 2*maxLatitude/north))
	level := min(max(int(halvings), 1), finestLevel)
	count := 1 << level

	columns := touched(centre.longitude, east, maxLongitude, count)
	rows := touched(centre.latitude, north, maxLatitude, count)
	cells := make([]cell, 0, len(columns)*len(rows))
	add := func(columns, rows []int) {
		for _, row := range rows {
			for _, column := range columns {
				next := cell{uint32(column & (count - 1)), uint32(row), level}
				if row >= 0 && row < count && !slices.Contains(cells, next) {
					cells = append(cells, next)
				}
			}
		}
	}
	add(columns[:1], rows)
	add(columns[1:], rows[:1])
	add(columns[1:], rows[1:])
	return cells
}

// touched cuts the span from -limit to limit into count parts. It returns the index of the middle's
// part, and of those beside it that the reach enters, which may lie beyond either end.
func touched(middle, reach, limit float64, count int) []int {
	index := func(degrees float64) int { return int(math.Floor((degrees + limit) / (2 * limit) * float64(count))) }
	own := min(index(middle), count-1)
	indexes := append(make([]int, 0, 3), own)
	if index(middle+reach) > own {
		indexes = append(indexes, own+1)
	}
	if index(middle-reach) < own {
		indexes = append(indexes, own-1)
	}
	return indexes
}
