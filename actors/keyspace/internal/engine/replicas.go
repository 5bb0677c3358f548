package engine

// Selected returns the database that a reader of the sink has selected, or AnyDB if the next effect
// begins with SELECT.
func (s *Sink) Selected() int { return s.db }

// Ask runs a command for a client without a connection, and returns its encoded reply.
func (e *Engine) Ask(client *Client, args ...[]byte) []byte {
	spec, problem := e.Commands.Resolve(args, true)
	_ = e.process(client, spec, args, problem) // the reply has the error
	reply := client.Out.Buf
	client.Out.Buf = nil
	return reply
}
