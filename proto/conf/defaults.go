// Package conf reads and rewrites Redis's configuration files.
package conf

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

// Default returns the settings of a server started without any directive.
func Default() *pb.Settings {
	return &pb.Settings{
		Process: &pb.ProcessSettings{Loglevel: "notice"},
		Network: &pb.NetworkSettings{
			Port: 6379, Bind: []string{"*", "-::*"}, TcpBacklog: 511, TcpKeepalive: 300, Maxclients: 10000,
			ProtoMaxBulkLen: 512 << 20, ClientQueryBufferLimit: 1 << 30,
			NormalOutputLimit:  &pb.OutputLimit{},
			ReplicaOutputLimit: &pb.OutputLimit{HardBytes: 256 << 20, SoftBytes: 64 << 20, SoftSeconds: 60},
			PubsubOutputLimit:  &pb.OutputLimit{HardBytes: 32 << 20, SoftBytes: 8 << 20, SoftSeconds: 60},
		},
		Tls:      &pb.TLSSettings{},
		Security: &pb.SecuritySettings{ProtectedMode: true},
		Keyspace: &pb.KeyspaceSettings{
			Databases: 16, Hz: 10, MaxmemoryPolicy: "noeviction", MaxmemorySamples: 5, MaxmemoryEvictionTenacity: 10,
			LfuLogFactor: 10, LfuDecayTime: 1, ActiveExpireEffort: 1,
			HashMaxListpackEntries: 128, HashMaxListpackValue: 64, SetMaxIntsetEntries: 512,
			SetMaxListpackEntries: 128, SetMaxListpackValue: 64, ZsetMaxListpackEntries: 128, ZsetMaxListpackValue: 64,
			ListMaxListpackSize: -2, StreamNodeMaxBytes: 4096, StreamNodeMaxEntries: 100, HllSparseMaxBytes: 3000,
			BusyReplyThreshold: 5000, SlowlogLogSlowerThan: 10000, SlowlogMaxLen: 128, TrackingTableMaxKeys: 1000000,
		},
		Persistence: &pb.PersistenceSettings{},
		Backup:      &pb.BackupSettings{},
		Replication: &pb.ReplicationSettings{},
		Cluster:     &pb.ClusterSettings{},
	}
}
