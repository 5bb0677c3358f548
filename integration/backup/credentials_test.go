package backup_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	roleSecret = "role-secret"
	podToken   = "pod-token"
)

// issuer plays every service that hands out a role's credentials, on loopback. Each server under
// test gets it as backup-s3-credentials-endpoint, so that none can turn to a real one.
type issuer struct {
	url      string
	store    *store
	requests atomic.Int64
}

func startIssuer(t *testing.T, s *store) *issuer {
	i := &issuer{store: s}
	server := httptest.NewServer(i)
	t.Cleanup(server.Close)
	i.url = server.URL
	return i
}

func (i *issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	i.requests.Add(1)
	key, expiry := i.store.accessKey.Load(), time.Now().Add(time.Second).UTC().Format(time.RFC3339Nano)
	role := map[string]any{"Code": "Success", "AccessKeyId": key, "SecretAccessKey": roleSecret, "Token": "session", "Expiration": expiry}
	inSession := r.Header.Get("X-Aws-Ec2-Metadata-Token") == "session"
	switch {
	case r.URL.Path == "/latest/api/token":
		_, _ = fmt.Fprint(w, "session")
	case inSession && strings.HasSuffix(r.URL.Path, "/security-credentials/"):
		_, _ = fmt.Fprint(w, "backups")
	case inSession || r.Header.Get("Authorization") == podToken:
		_ = json.NewEncoder(w).Encode(role)
	case r.FormValue("WebIdentityToken") == podToken && r.FormValue("RoleArn") == "arn:role":
		_, _ = fmt.Fprintf(w, `<AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/">
<AssumeRoleWithWebIdentityResult><Credentials><AccessKeyId>%s</AccessKeyId><SecretAccessKey>%s</SecretAccessKey>
<SessionToken>session</SessionToken><Expiration>%s</Expiration></Credentials></AssumeRoleWithWebIdentityResult>
</AssumeRoleWithWebIdentityResponse>`, key, roleSecret, expiry)
	default:
		w.WriteHeader(http.StatusUnauthorized)
	}
}

// start runs a server whose environment says nothing of credentials but what is given.
func (i *issuer) start(t *testing.T, provider string, env ...string) *harness.Server {
	var cleared []string
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "AWS_") {
			cleared = append(cleared, name+"=")
		}
	}
	config := i.store.config("backup-dir backups", "backup-s3-credentials-endpoint "+i.url)
	if provider != "" {
		config = append(config, "backup-s3-credentials "+provider)
	}
	return harness.StartWith(t, harness.Options{Config: config, Env: append(cleared, env...)})
}

func TestEachProviderSignsInAndRenews(t *testing.T) {
	t.Parallel()
	for _, provider := range []string{"instance", "container", "web-identity", "file"} {
		t.Run(provider, func(t *testing.T) {
			t.Parallel()
			i, dir := startIssuer(t, startStore(t)), t.TempDir()
			tokenFile, sharedFile := filepath.Join(dir, "token"), filepath.Join(dir, "credentials")
			must(t, os.WriteFile(tokenFile, []byte(podToken), 0o600))
			rotate := func(key string) {
				profile := fmt.Sprintf("[backups]\naws_access_key_id = %s\naws_secret_access_key = %s\n", key, roleSecret)
				must(t, os.WriteFile(sharedFile, []byte(profile), 0o600))
				i.store.accessKey.Store(key)
			}
			rotate("first")
			server := i.start(t, provider, map[string][]string{
				"container":    {"AWS_CONTAINER_CREDENTIALS_FULL_URI=" + i.url + "/v1", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE=" + tokenFile},
				"web-identity": {"AWS_WEB_IDENTITY_TOKEN_FILE=" + tokenFile, "AWS_ROLE_ARN=arn:role"},
				"file":         {"AWS_SHARED_CREDENTIALS_FILE=" + sharedFile, "AWS_CONFIG_FILE=" + os.DevNull, "AWS_PROFILE=backups"},
			}[provider]...)
			server.Do("BACKUP", "NOW")

			rotate("second")
			expired := time.Now().Add(time.Second)
			harness.Eventually(t, "the first credentials to expire", func() bool { return time.Now().After(expired) })
			server.Do("BACKUP", "NOW")
			if strings.Contains(server.Log(), roleSecret) || strings.Contains(server.Log(), podToken) {
				t.Error("a secret is in the log")
			}
		})
	}
}

func TestABadLineOfTheSharedFileIsNotRepeated(t *testing.T) {
	t.Parallel()
	i, sharedFile := startIssuer(t, startStore(t)), filepath.Join(t.TempDir(), "credentials")
	server := i.start(t, "file", "AWS_SHARED_CREDENTIALS_FILE="+sharedFile, "AWS_CONFIG_FILE="+os.DevNull)
	for _, line := range []string{"aws_secret_access_key %s", "= %s", "[%s", `"%s = 1`, `aws_secret_access_key = """%s`} {
		must(t, os.WriteFile(sharedFile, fmt.Appendf(nil, "[default]\n"+line+"\n", roleSecret), 0o600))
		output := run(t, 1, words("backup", "now", server.Addr), "NAME = VALUE")
		if strings.Contains(output+server.Log()+server.Do("INFO", "backup").Text, roleSecret) {
			t.Errorf("the secret in %q is shown", line)
		}
	}
}

func TestNoProviderIsAskedThatWasNotNamed(t *testing.T) {
	t.Parallel()
	i := startIssuer(t, startStore(t))
	container := "AWS_CONTAINER_CREDENTIALS_FULL_URI=" + i.url
	for refusal, server := range map[string]*harness.Server{
		"no credentials":                        i.start(t, "", container),
		"needs AWS_CONTAINER_CREDENTIALS":       i.start(t, "container"),
		"needs AWS_WEB_IDENTITY_TOKEN_FILE":     i.start(t, "web-identity"),
		"AWS_CONTAINER_CREDENTIALS_FULL_URI is": i.start(t, "instance", container),
	} {
		run(t, 1, words("backup", "now", server.Addr), refusal)
	}
	asked := i.requests.Load() + i.store.requests.Load()
	if asked != 0 {
		t.Errorf("%d requests were made", asked)
	}
}
