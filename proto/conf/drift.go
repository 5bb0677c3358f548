package conf

import (
	"errors"
	"os"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Reload reads the settings that a server would have if it were started again in the same way.
func Reload(running *pb.Settings) (*pb.Settings, error) {
	process := running.GetProcess()
	// Opening a pipe again would block.
	if info, err := os.Stat(process.GetConfigFile()); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("the config file is not a regular file")
	}
	config, err := Load(Source{File: process.GetConfigFile(), Arguments: process.GetOverrides(), NamedValkey: process.GetNamedValkey()})
	if err != nil {
		return nil, err
	}
	network, fitted := config.Settings.Network, running.GetNetwork().GetFittedClients()
	if fitted != 0 {
		network.Maxclients = min(network.Maxclients, fitted)
	}
	return config.Settings, nil
}

// Differences names the directives whose values differ. It does not compare users.
func Differences(a, b *pb.Settings) []string {
	var names []string
	for _, d := range table() {
		// A cluster node keeps its master in the cluster's own file.
		if d.get(a) != d.get(b) && (d.name != "replicaof" || !a.GetCluster().GetEnabled()) {
			names = append(names, d.name)
		}
	}
	return names
}
