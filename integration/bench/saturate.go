package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/understudy-db/understudy/proto/resp"
)

// requestWriter appends one request.
type requestWriter func(to []byte) []byte

// requestsOf puts random numbers into a load's command as redis-benchmark does.
func (s *server) requestsOf(l load) requestWriter {
	template, keys := resp.AppendCommand(nil, l.command...), s.scaled(l.keys)
	var places []int
	for at := range template {
		if bytes.HasPrefix(template[at:], []byte(randomNumber)) {
			places = append(places, at)
		}
	}
	return func(to []byte) []byte {
		start := len(to)
		to = append(to, template...)
		for _, at := range places {
			writeDigits(to[start+at:][:len(randomNumber)], rand.IntN(keys))
		}
		return to
	}
}

func writeDigits(into []byte, number int) {
	for i := len(into) - 1; i >= 0; i-- {
		into[i], number = byte('0'+number%10), number/10
	}
}

// saturate is a load generator that costs less than the servers, which redis-benchmark does not. One
// goroutine visits the connections in turn, takes a pipeline's replies and sends the next. It cannot
// time single requests.
func (s *server) saturate(l load, next requestWriter) loadResult {
	conns := make([]net.Conn, l.clients)
	for i := range conns {
		conns[i] = s.dialForLoad()
		if conns[i] == nil {
			return loadResult{}
		}
		defer conns[i].Close()
	}
	// A connection's replies are read whole, so one buffer serves all.
	reader := bufio.NewReaderSize(nil, 256<<10)
	pipelines, before := l.count(s.trial)/l.pipeline, s.cpu()
	var request []byte
	var err error
	elapsed := timed(func() {
		for turn := 0; turn < pipelines+l.clients && err == nil; turn++ {
			conn := conns[turn%l.clients]
			if turn >= l.clients {
				reader.Reset(conn)
				err = skipReplies(reader, l.pipeline)
			}
			if turn < pipelines && err == nil {
				request = request[:0]
				for range l.pipeline {
					request = next(request)
				}
				_, err = conn.Write(request)
			}
		}
	})
	s.check(err)
	requests := float64(l.count(s.trial))
	return loadResult{requests: requests, perSecond: requests / elapsed.Seconds(), cpu: s.cpu() - before}
}

func (s *server) dialForLoad() net.Conn {
	conn, err := net.Dial("tcp", loopback+":"+s.loadPort())
	if !s.check(err) || !s.check(conn.SetDeadline(time.Now().Add(patience))) {
		return nil
	}
	if s.tlsPort == "" {
		return conn
	}
	secured := tls.Client(conn, &tls.Config{RootCAs: s.authority, ServerName: loopback})
	if !s.check(secured.Handshake()) {
		return nil
	}
	return secured
}

// skipReplies fails at an error reply.
func skipReplies(reader *bufio.Reader, count int) error {
	for ; count > 0; count-- {
		line, err := reader.ReadSlice('\n')
		if err != nil {
			return err
		}
		if len(line) < len("+\r\n") {
			return fmt.Errorf("a reply is %q", line)
		}
		switch kind, text := line[0], line[1:len(line)-2]; kind {
		case '-':
			return errors.New(string(text))
		case '*':
			items, _ := resp.ParseInt(text)
			count += max(int(items), 0)
		case '$':
			size, _ := resp.ParseInt(text)
			if size >= 0 {
				_, err = reader.Discard(int(size) + len("\r\n"))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
