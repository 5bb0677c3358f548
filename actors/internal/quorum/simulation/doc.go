// Package simulation runs the quorum core through seeded faults. It holds only tests.
package simulation
