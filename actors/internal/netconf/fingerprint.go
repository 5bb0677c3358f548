package netconf

import (
	"crypto/sha256"
	"os"
	"path/filepath"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Fingerprint changes when the content of any TLS file does.
func Fingerprint(settings *pb.Settings) [sha256.Size]byte {
	files, dir := settings.GetTls(), settings.GetProcess().GetDir()
	paths := []string{files.GetCertFile(), files.GetKeyFile(), files.GetClientCertFile(), files.GetClientKeyFile(), files.GetCaCertFile()}
	if files.GetCaCertDir() != "" {
		entries, _ := os.ReadDir(Resolve(dir, files.GetCaCertDir())) // a folder that is gone counts as empty
		for _, entry := range entries {
			paths = append(paths, filepath.Join(files.GetCaCertDir(), entry.Name()))
		}
	}
	all := sha256.New()
	for _, path := range paths {
		content, _ := os.ReadFile(Resolve(dir, path)) // and so does a file
		one := sha256.Sum256(content)
		all.Write(one[:])
	}
	return [sha256.Size]byte(all.Sum(nil))
}
