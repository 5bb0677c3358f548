package conf

import "math"

// internalsDirectives tune parts of Redis's C implementation that have no counterpart here.
func internalsDirectives() []*directive {
	return withoutEffect(
		boolean("activedefrag", "no"),
		integer("active-defrag-cycle-min", "1", 1, 99),
		integer("active-defrag-cycle-max", "25", 1, 99),
		integer("active-defrag-threshold-lower", "10", 0, 1000),
		integer("active-defrag-threshold-upper", "100", 0, 1000),
		integer("active-defrag-max-scan-fields", "1000", 1, maxLong),
		size("active-defrag-ignore-bytes", "104857600", 1, maxLong),
		boolean("jemalloc-bg-thread", "yes"),
		boolean("disable-thp", "yes").with(immutable),
		boolean("activerehashing", "yes"),
		boolean("dynamic-hz", "yes"),
		integer("list-compress-depth", "0", 0, maxInt),
		choice("sanitize-dump-payload", "no", "no", "yes", "clients"),
		integer("io-threads", "1", 1, 256).with(immutable),
		boolean("io-threads-do-reads", "no").with(immutable),
		text("server_cpulist", "").with(fixedAtStart).alsoNamed("server-cpulist"),
		text("bio_cpulist", "").with(fixedAtStart).alsoNamed("bio-cpulist"),
		text("aof_rewrite_cpulist", "").with(fixedAtStart).alsoNamed("aof-rewrite-cpulist"),
		text("bgsave_cpulist", "").with(fixedAtStart).alsoNamed("bgsave-cpulist"),
		integer("socket-mark-id", "0", 0, math.MaxUint32).with(immutable),
		boolean("always-show-logo", "no").with(immutable),
		boolean("set-proc-title", "yes").with(immutable),
		text("proc-title-template", "{title} {listen-addr} {server-mode}"),
		text("locale-collate", ""),
		text("ignore-warnings", ""),
		boolean("crash-log-enabled", "yes"),
		boolean("crash-memcheck-enabled", "yes"),
		boolean("use-exit-on-panic", "no").with(hidden),
		integer("watchdog-period", "0", 0, maxInt).with(hidden),
		choice("enable-module-command", "no", "no", "yes", "local").with(immutable),
	)
}

// retired directives were in earlier releases of Redis or Valkey, or their sample files. They are accepted in files only.
var retired = []string{
	"list-max-ziplist-entries", "list-max-ziplist-value", "hash-max-zipmap-entries", "hash-max-zipmap-value",
	"lua-replicate-commands", "gopher-enabled", "events-per-io-thread",
}
