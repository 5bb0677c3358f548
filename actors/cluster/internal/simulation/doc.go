// Package simulation holds only tests. They run the cluster's core on every node of a simulated
// cluster, through a network and on machines that fail.
package simulation
