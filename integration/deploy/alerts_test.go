package deploy_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestEveryAlertUsesMetricsAndLabelsThatAreServed(t *testing.T) {
	t.Parallel()
	var alerts struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				Annotations struct{ Summary string }
			}
		}
	}
	if err := yaml.Unmarshal([]byte(read(t, deployed(t, "prometheus/alerts.yaml"))), &alerts); err != nil {
		t.Fatal(err)
	}
	admin := harness.Ports(t, 3)
	master := harness.Start(t, fmt.Sprint("admin-port ", admin), "appendonly yes", "backup-dir "+t.TempDir(),
		// Nothing listens there. A bucket that fails has its metrics too.
		"backup-s3-endpoint http://"+harness.Addr(harness.Port(t)), "backup-s3-bucket backups", "backup-s3-region none",
		"backup-s3-access-key key", "backup-s3-secret-key secret")
	harness.Start(t, fmt.Sprint("admin-port ", admin+1), fmt.Sprint("replicaof 127.0.0.1 ", master.Port))
	harness.StartSentinel(t, fmt.Sprint("admin-port ", admin+2), fmt.Sprintf("sentinel monitor mymaster 127.0.0.1 %d 2", master.Port))

	var served string
	expect := func(alert, pattern string) {
		sample := regexp.MustCompile("(?m)^" + pattern)
		harness.Eventually(t, "a sample like "+pattern+" for "+alert, func() bool {
			if sample.MatchString(served) {
				return true
			}
			served = ""
			for i := range 3 {
				_, body := get(admin+i, "/metrics")
				served += body
			}
			return false
		})
	}
	checked := 0
	for _, group := range alerts.Groups {
		for _, rule := range group.Rules {
			metrics := regexp.MustCompile(`understudy_\w+`).FindAllString(rule.Expr, -1)
			if len(metrics) == 0 && !strings.HasPrefix(rule.Expr, "up{") {
				t.Errorf("%s uses no metric of ours", rule.Alert)
			}
			for _, metric := range metrics {
				checked++
				expect(rule.Alert, metric+"[ {]")
				for _, label := range regexp.MustCompile(`\$labels\.(\w+)`).FindAllStringSubmatch(rule.Annotations.Summary, -1) {
					// Prometheus adds the instance.
					if label[1] != "instance" {
						expect(rule.Alert, metric+`\{(.*,)?`+label[1]+"=")
					}
				}
			}
		}
	}
	if checked == 0 {
		t.Fatal("found no rules")
	}
}
