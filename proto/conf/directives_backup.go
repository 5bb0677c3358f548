package conf

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

// WantsBucket reports whether the settings ask for a copy in S3, however incompletely.
func WantsBucket(s *pb.BackupSettings) bool { return s.S3Bucket != "" || s.S3Endpoint != "" }

// Whoever may choose where backups go may read all the data, so the destinations are protected.
func backupDirectives() []*directive {
	return section("backup", "backup-",
		text("backup-dir", "").with(protected),
		integer("backup-interval", "3600", 0, maxInt),
		integer("backup-keep-hourly", "48", 0, maxInt),
		integer("backup-keep-daily", "30", 0, maxInt),
		text("backup-s3-endpoint", "").with(protected),
		text("backup-s3-bucket", "").with(protected),
		text("backup-s3-prefix", "").with(protected),
		text("backup-s3-region", "").with(protected),
		text("backup-s3-access-key", "").with(protected|sensitive),
		text("backup-s3-secret-key", "").with(protected|sensitive),
	)
}
