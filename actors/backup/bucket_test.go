package backup

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/proto/conf"
)

// nowhere connects to nothing, and says where it was asked to.
type nowhere struct{ network.Network }

func (nowhere) Dial(_ context.Context, _ netip.Addr, address string) (net.Conn, error) {
	return nil, errors.New("would dial " + address)
}

func TestTheSettingsChooseTheHost(t *testing.T) {
	const amazon, other = "s3.eu-west-1.amazonaws.com", "store.example"
	for _, c := range []struct {
		endpoint, addressing string
		dualStack            bool
		want                 string
	}{
		{amazon, "auto", true, "vault.s3.dualstack.eu-west-1.amazonaws.com:443"},
		{amazon, "auto", false, "vault." + amazon + ":443"},
		{amazon, "path", false, amazon + ":443"},
		{other, "auto", true, other + ":443"},
		{other, "host", true, "vault." + other + ":443"},
	} {
		t.Run(c.want, func(t *testing.T) {
			t.Parallel()
			s := conf.Default().Backup
			s.S3Endpoint, s.S3Addressing, s.S3DualStack = c.endpoint, c.addressing, c.dualStack
			s.S3Bucket, s.S3Prefix, s.S3Region, s.S3AccessKey, s.S3SecretKey = "s3://vault/team/", "one", "eu-west-1", "a", "b"
			b, err := newBucket(s, nowhere{})
			if err != nil {
				t.Fatal(err)
			}
			b.transport.Proxy = nil
			_, err = b.list(t.Context())
			if err == nil || !strings.HasSuffix(err.Error(), "would dial "+c.want) || b.String() != "s3://vault/team/one/" {
				t.Errorf("%s: %v", b, err)
			}
		})
	}
}

func TestAMachineWithoutCACertificatesGetsTheBuiltInOnes(t *testing.T) {
	builtIn := trustedAuthorities(x509.NewCertPool())
	count := len(builtIn.Subjects()) //nolint:staticcheck // it is no system pool
	if count < 100 || trustedAuthorities(builtIn) != builtIn {
		t.Errorf("%d certificates", count)
	}
}
