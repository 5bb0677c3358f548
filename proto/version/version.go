// Package version names this release.
package version

// A release build sets these with -ldflags "-X".
var (
	// Understudy is this program's own version.
	Understudy = "0.1.0"
	// Redis is the version of Redis whose behaviour it offers.
	Redis = "7.4.0"
)
