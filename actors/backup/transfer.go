package backup

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/understudy-db/understudy/actors/internal/network"
)

const (
	dialLimit = 10 * time.Second
	// A transfer may take any time, but not stand still for longer than this.
	silenceLimit = time.Minute
	// A download that is cut off goes on from where it was, until this many tries in a row bring nothing.
	maxResumptions  = 6
	firstResumeWait = 250 * time.Millisecond
)

func watchedDialer(sockets network.Network) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, _, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, dialLimit)
		defer cancel()
		conn, err := sockets.Dial(ctx, netip.Addr{}, address)
		if err != nil {
			return nil, err
		}
		return watchedConn{conn}, nil
	}
}

// watchedConn fails once nothing has moved either way for silenceLimit.
type watchedConn struct{ net.Conn }

func (c watchedConn) Read(into []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(silenceLimit)) // a closed connection fails the read too
	return c.Conn.Read(into)
}

func (c watchedConn) Write(data []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(silenceLimit))
	return c.Conn.Write(data)
}

// download reads one object over as many connections as it takes. Objects never change, and every
// reader checks what it has got.
type download struct {
	ctx    context.Context
	from   *bucket
	file   string
	body   io.ReadCloser
	offset int64
}

func (d *download) connect() error {
	var options minio.GetObjectOptions
	if d.offset > 0 {
		_ = options.SetRange(d.offset, 0) // any positive start is valid
	}
	body, _, _, err := minio.Core{Client: d.from.client}.GetObject(d.ctx, d.from.name, d.from.prefix+d.file, options)
	if err == nil {
		d.body = body
	}
	return d.from.failure("reading", d.file, err)
}

func (d *download) Read(into []byte) (int, error) {
	for tries := 0; ; tries++ {
		n, err := d.readOnce(into)
		switch {
		case errors.Is(err, io.EOF) && d.body != nil:
			return n, io.EOF
		case n > 0 || err == nil:
			return n, nil
		case tries == maxResumptions || isUnusable(err):
			// Not wrapped, or a connection's early end would pass for the file's.
			return 0, errors.New("the download broke off: " + err.Error())
		}
		select {
		case <-time.After(firstResumeWait << tries):
		case <-d.ctx.Done():
			return 0, d.ctx.Err()
		}
	}
}

// readOnce leaves no body after a failure.
func (d *download) readOnce(into []byte) (int, error) {
	if d.body == nil {
		err := d.connect()
		if err != nil {
			return 0, err
		}
	}
	n, err := d.body.Read(into)
	d.offset += int64(n)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	_ = d.Close() // it has failed already
	return n, d.from.failure("reading", d.file, err)
}

func (d *download) Close() error {
	body := d.body
	d.body = nil
	if body == nil {
		return nil
	}
	return body.Close()
}
