package backup

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The library fetches credentials beyond the reach of our contexts, so this is its only limit.
const credentialsLimit = 10 * time.Second

const (
	webIdentityVariable = "AWS_WEB_IDENTITY_TOKEN_FILE"
	relativeURIVariable = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
	fullURIVariable     = "AWS_CONTAINER_CREDENTIALS_FULL_URI"
)

// newCredentials returns the one provider that backup-s3-credentials names. There is no chain:
// nothing is asked that the operator has not named.
func newCredentials(s *pb.BackupSettings, transport *http.Transport) (*credentials.Credentials, error) {
	switch s.S3Credentials {
	case "", "keys":
		return staticKeys(s)
	case "file":
		return credentials.NewFileAWSCredentials(s.S3CredentialsFile, s.S3Profile), nil
	}
	// The library's provider of roles picks its service by the environment, and takes the instance's
	// metadata service when that says nothing.
	picked, variable := pickedByEnvironment()
	switch {
	case picked == s.S3Credentials:
	case s.S3Credentials == "web-identity":
		return nil, fmt.Errorf("backup-s3-credentials web-identity needs %s and AWS_ROLE_ARN in the environment", webIdentityVariable)
	case picked == "instance":
		return nil, fmt.Errorf("backup-s3-credentials container needs %s or %s in the environment", relativeURIVariable, fullURIVariable)
	default:
		return nil, fmt.Errorf("backup-s3-credentials is %s, but %s is set: unset it, or choose %s", s.S3Credentials, variable, picked)
	}
	endpoint := s.S3CredentialsEndpoint
	transport = transport.Clone()
	switch picked {
	case "web-identity":
		endpoint = cmp.Or(endpoint, os.Getenv("AWS_ENDPOINT_URL_STS"))
	case "instance":
		endpoint = strings.TrimSuffix(cmp.Or(endpoint, os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT")), "/")
		transport.Proxy = nil
	default:
		transport.Proxy = nil
	}
	transport.DisableKeepAlives = true
	client := &http.Client{Transport: transport, Timeout: credentialsLimit}
	return credentials.New(&credentials.IAM{Client: client, Endpoint: endpoint, Region: s.S3Region}), nil
}

// withoutQuotedLine words a failure to get credentials. The parser of the shared file quotes the
// line that it cannot read, which may hold the secret key.
func withoutQuotedLine(err error) string {
	for _, complaint := range []string{"key-value delimiter not found", "empty key name", "unclosed section", "missing closing"} {
		if strings.Contains(err.Error(), complaint) {
			return "the shared file has a line that is neither [PROFILE] nor NAME = VALUE; mend that, and save the file as UTF-8"
		}
	}
	return err.Error()
}

func pickedByEnvironment() (provider, variable string) {
	switch {
	case os.Getenv(webIdentityVariable) != "":
		return "web-identity", webIdentityVariable
	case os.Getenv(relativeURIVariable) != "":
		return "container", relativeURIVariable
	case os.Getenv(fullURIVariable) != "":
		return "container", fullURIVariable
	}
	return "instance", ""
}

func staticKeys(s *pb.BackupSettings) (*credentials.Credentials, error) {
	access, secret, token := s.S3AccessKey, s.S3SecretKey, ""
	if access == "" && secret == "" {
		access, secret, token = os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")
	}
	if access == "" || secret == "" {
		return nil, errors.New("no credentials for the bucket: set backup-s3-access-key and backup-s3-secret-key, " +
			"or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a role or a file in backup-s3-credentials")
	}
	return credentials.NewStaticV4(strings.TrimSpace(access), strings.TrimSpace(secret), strings.TrimSpace(token)), nil
}
