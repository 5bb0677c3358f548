package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// The library's own quick attempts at each request. The copier retries beyond them.
	requestAttempts = 3
	// A transfer may take any time, but not stand still for longer than this.
	silenceLimit = time.Minute
)

// bucket is a prefix in an S3-compatible store.
type bucket struct {
	client       *minio.Client
	transport    *http.Transport
	name, prefix string
}

// newBucket connects to nothing yet. There is no default endpoint, and no credentials are looked
// for beyond the settings and the environment.
func newBucket(s *pb.BackupSettings) (*bucket, error) {
	if s.S3Endpoint == "" || s.S3Bucket == "" {
		return nil, errors.New("a bucket needs both backup-s3-endpoint and backup-s3-bucket")
	}
	host, secure, err := parseEndpoint(s.S3Endpoint)
	if err != nil {
		return nil, err
	}
	access, secret, token := s.S3AccessKey, s.S3SecretKey, ""
	if access == "" && secret == "" {
		access, secret, token = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	}
	if access == "" || secret == "" {
		return nil, errors.New("no credentials for the bucket: set backup-s3-access-key and backup-s3-secret-key, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	b := &bucket{name: s.S3Bucket, prefix: strings.TrimPrefix(strings.Trim(s.S3Prefix, "/")+"/", "/")}
	if b.transport, err = minio.DefaultTransport(secure); err != nil {
		return nil, err
	}
	b.transport.DialContext = dialWatched
	b.client, err = minio.New(host, &minio.Options{
		Creds: credentials.NewStaticV4(access, secret, token), Secure: secure, Region: s.S3Region, Transport: b.transport, MaxRetries: requestAttempts,
	})
	return b, err
}

// parseEndpoint never repeats the text, which might hold a password.
func parseEndpoint(text string) (host string, secure bool, err error) {
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return "", false, errors.New("backup-s3-endpoint is not [http:// | https://]HOST[:PORT]")
	}
	return u.Host, u.Scheme == "https", nil
}

func dialWatched(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: 10 * time.Second}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return watchedConn{conn}, nil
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

func (b *bucket) String() string { return "s3://" + b.name + "/" + b.prefix }

func (b *bucket) close() { b.transport.CloseIdleConnections() }

func (b *bucket) failure(doing, file string, err error) error {
	if err == nil {
		return nil
	}
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		err = fs.ErrNotExist
	}
	return fmt.Errorf("%s %s%s: %w", doing, b, file, err)
}

func (b *bucket) list(ctx context.Context) (files []string, err error) {
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix}) {
		if object.Err != nil {
			return nil, b.failure("listing", "", object.Err)
		}
		files = append(files, strings.TrimPrefix(object.Key, b.prefix))
	}
	return files, ctx.Err()
}

func (b *bucket) open(ctx context.Context, file string) (io.ReadCloser, error) {
	content, _, _, err := minio.Core{Client: b.client}.GetObject(ctx, b.name, b.prefix+file, minio.GetObjectOptions{})
	return content, b.failure("reading", file, err)
}

func (b *bucket) remove(ctx context.Context, file string) error {
	return b.failure("removing", file, b.client.RemoveObject(ctx, b.name, b.prefix+file, minio.RemoveObjectOptions{}))
}

// upload has the store check what arrives against an MD5, which every S3 dialect knows.
func (b *bucket) upload(ctx context.Context, from directory, name string) error {
	file, err := from.files.Open(from.file(name))
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	options := minio.PutObjectOptions{SendContentMd5: true, DisableContentSha256: true}
	_, err = b.client.PutObject(ctx, b.name, b.prefix+name, io.NewSectionReader(file, 0, size), size, options)
	return b.failure("writing", name, err)
}
