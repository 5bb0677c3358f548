//go:build !race

package simulation

const chaosSeeds = 300
