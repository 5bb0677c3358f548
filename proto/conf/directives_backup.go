package conf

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
