package node

import "github.com/understudy-db/understudy/node/internal/admin"

// wireAdmin serves admin-port, once the gateway listens.
func wireAdmin(w *wiring) error {
	if w.config.Settings.Process.AdminPort == 0 {
		return nil
	}
	server, err := admin.ForNode(w.system, w.settings(), w.backend())
	if err != nil {
		return err
	}
	w.onStop(server.Close)
	return nil
}
