package node

// wireAdmin serves admin-port, once the gateway listens.
func wireAdmin(*wiring) error { return nil }
