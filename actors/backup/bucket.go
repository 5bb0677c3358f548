package backup

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/encrypt"

	"github.com/understudy-db/understudy/actors/internal/network"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The library's own quick attempts at each request. The copier retries beyond them.
const requestAttempts = 3

// bucket is a prefix in an S3-compatible store.
type bucket struct {
	client       *minio.Client
	transport    *http.Transport
	name, prefix string
	encryption   encrypt.ServerSide
	credentials  *credentials.Credentials
	provider     string
}

// newBucket connects to nothing yet. There is no default endpoint.
func newBucket(s *pb.BackupSettings, sockets network.Network) (*bucket, error) {
	if s.S3Endpoint == "" || s.S3Bucket == "" {
		return nil, errors.New("a bucket needs both backup-s3-endpoint and backup-s3-bucket")
	}
	host, secure, err := parseEndpoint(s.S3Endpoint)
	if err != nil {
		return nil, err
	}
	// People paste the bucket as the store's own tools show it.
	name, folder, _ := strings.Cut(strings.TrimPrefix(s.S3Bucket, "s3://"), "/")
	b := &bucket{name: name, prefix: joinPrefix(folder, s.S3Prefix), provider: cmp.Or(s.S3Credentials, "keys")}
	b.encryption, err = encryptionFor(s)
	if err != nil {
		return nil, err
	}
	// Always with TLS settings, which the source of the credentials may need even if the store does not.
	b.transport, err = minio.DefaultTransport(true)
	if err != nil {
		return nil, err
	}
	machine, _ := x509.SystemCertPool() // one that cannot be read is none
	b.transport.TLSClientConfig.RootCAs = trustedAuthorities(machine)
	b.transport.DialContext = watchedDialer(sockets)
	b.credentials, err = newCredentials(s, b.transport)
	if err != nil {
		return nil, err
	}
	lookups := map[string]minio.BucketLookupType{"path": minio.BucketLookupPath, "host": minio.BucketLookupDNS}
	b.client, err = minio.New(host, &minio.Options{
		Creds: b.credentials, Secure: secure, Region: s.S3Region, Transport: b.transport,
		MaxRetries: requestAttempts, BucketLookup: lookups[s.S3Addressing],
	})
	if err != nil {
		return nil, err
	}
	b.client.SetS3EnableDualstack(s.S3DualStack)
	return b, nil
}

func joinPrefix(folder, prefix string) string {
	joined := strings.Trim(prefix, "/")
	if folder != "" {
		joined = path.Join(folder, joined)
	}
	return strings.TrimPrefix(joined+"/", "/")
}

func encryptionFor(s *pb.BackupSettings) (encrypt.ServerSide, error) {
	switch {
	case s.S3Sse == "aws:kms":
		return encrypt.NewSSEKMS(s.S3SseKmsKeyId, nil)
	case s.S3SseKmsKeyId != "":
		return nil, errors.New("backup-s3-sse-kms-key-id needs backup-s3-sse aws:kms")
	case s.S3Sse == "aes256":
		return encrypt.NewSSE(), nil
	}
	return nil, nil
}

// parseEndpoint never repeats the text, which might hold a password.
func parseEndpoint(text string) (host string, secure bool, err error) {
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	isWeb := err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Hostname() != ""
	if !isWeb || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return "", false, errors.New("backup-s3-endpoint is not [http:// | https://]HOST[:PORT]")
	}
	return u.Host, u.Scheme == "https", nil
}

func (b *bucket) String() string { return "s3://" + b.name + "/" + b.prefix }

func (b *bucket) close() { b.transport.CloseIdleConnections() }

// failure also has credentials fetched anew after a refusal, since they may have been withdrawn early.
func (b *bucket) failure(doing, file string, err error) error {
	if err == nil {
		return nil
	}
	response := minio.ToErrorResponse(err)
	switch {
	case response.Code == minio.NoSuchKey:
		err = fs.ErrNotExist
	case response.Code == "InvalidObjectState":
		err = &refusal{errors.New("it is in cold storage, and must be brought back in the store first")}
	case response.StatusCode/100 == 4:
		b.credentials.Expire()
		err = &refusal{err}
	}
	return fmt.Errorf("%s %s%s: %w", doing, b, file, err)
}

// signIn gives a failure to get credentials its own words. It begins each pass over the bucket.
func (b *bucket) signIn(ctx context.Context) error {
	if b.provider == "file" {
		// The library reads a file of plain keys only once.
		b.credentials.Expire()
	}
	client := &http.Client{Transport: b.transport, Timeout: credentialsLimit}
	value, err := b.credentials.GetWithContext(&credentials.CredContext{Context: ctx, Client: client})
	if err == nil && value.AccessKeyID == "" {
		b.credentials.Expire()
		err = errors.New("it has no keys")
	}
	if err != nil {
		// Not wrapped: a missing token file is no missing backup.
		return errors.New("backup-s3-credentials " + b.provider + " gave no credentials: " + withoutQuotedLine(err))
	}
	return nil
}

func (b *bucket) list(ctx context.Context) (files []string, err error) {
	err = b.signIn(ctx)
	if err != nil {
		return nil, err
	}
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix}) {
		if object.Err != nil {
			return nil, b.failure("listing", "", object.Err)
		}
		files = append(files, strings.TrimPrefix(object.Key, b.prefix))
	}
	return files, ctx.Err()
}

// folders returns the bucket once for each folder at or below its prefix that holds backups.
func (b *bucket) folders(ctx context.Context) (found []store, err error) {
	err = b.signIn(ctx)
	if err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix, Recursive: true}) {
		if object.Err != nil {
			return nil, b.failure("listing", "", object.Err)
		}
		prefix, file := path.Split(object.Key)
		if isDescription(file) && !seen[prefix] {
			folder := *b
			folder.prefix, seen[prefix] = prefix, true
			found = append(found, &folder)
		}
	}
	return found, ctx.Err()
}

func (b *bucket) open(ctx context.Context, file string) (io.ReadCloser, error) {
	d := &download{ctx: ctx, from: b, file: file}
	err := d.connect()
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (b *bucket) remove(ctx context.Context, file string) error {
	return b.failure("removing", file, b.client.RemoveObject(ctx, b.name, b.prefix+file, minio.RemoveObjectOptions{}))
}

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
	return b.put(ctx, name, io.NewSectionReader(file, 0, size), size)
}

// put has the store check what arrives against an MD5, which every S3 dialect knows.
func (b *bucket) put(ctx context.Context, name string, content io.Reader, size int64) error {
	options := minio.PutObjectOptions{SendContentMd5: true, DisableContentSha256: true, ServerSideEncryption: b.encryption}
	_, err := b.client.PutObject(ctx, b.name, b.prefix+name, content, size, options)
	return b.failure("writing", name, err)
}
