// Package simulation has only tests. They run the real monitor and failover cores in virtual time,
// against modelled servers, disks and networks.
package simulation
