//go:build race

package simulation

// The simulation has one goroutine, so the race detector finds nothing in it and only slows it.
const chaosSeeds = 20
