package conf

import (
	"errors"
	"fmt"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// WantsBucket reports whether the settings ask for a copy in S3, however incompletely.
func WantsBucket(s *pb.BackupSettings) bool { return s.S3Bucket != "" || s.S3Endpoint != "" }

// Whoever may choose where backups go may read all the data, so the destinations are protected.
func backupDirectives() []*directive {
	return section("backup", "backup-",
		normalized("backup-dir", "", backupDir).with(protected),
		integer("backup-interval", "3600", 0, maxInt),
		integer("backup-keep-recent", "60", 0, maxInt),
		integer("backup-keep-hourly", "48", 0, maxInt),
		integer("backup-keep-daily", "30", 0, maxInt),
		text("backup-s3-endpoint", "").with(protected),
		text("backup-s3-bucket", "").with(protected),
		text("backup-s3-prefix", "").with(protected),
		text("backup-s3-region", "").with(protected),
		text("backup-s3-access-key", "").with(protected|sensitive),
		text("backup-s3-secret-key", "").with(protected|sensitive),
		choice("backup-s3-credentials", "keys", "keys", "file", "instance", "container", "web-identity").with(protected),
		text("backup-s3-credentials-endpoint", "").with(protected),
		normalized("backup-s3-credentials-file", "", LocalPath).with(protected),
		text("backup-s3-profile", "").with(protected),
		choice("backup-s3-sse", "none", "none", "aes256", "aws:kms").with(protected),
		text("backup-s3-sse-kms-key-id", "").with(protected),
		choice("backup-s3-addressing", "auto", "auto", "path", "host").with(protected),
		boolean("backup-s3-dual-stack", "yes").with(protected),
	)
}

func backupDir(path string) (string, error) {
	path, err := LocalPath(path)
	if errors.Is(err, errURL) {
		return "", fmt.Errorf("%w: keep backup-dir local, and name the bucket in backup-s3-endpoint, backup-s3-bucket and backup-s3-prefix", err)
	}
	return path, err
}
