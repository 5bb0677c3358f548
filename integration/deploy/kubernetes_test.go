package deploy_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

type probe struct {
	HTTPGet struct{ Path, Port string } `yaml:"httpGet"`
}

type container struct {
	Args  []string
	Env   []struct{ Name, Value string }
	Ports []struct {
		Name   string
		Number int64 `yaml:"containerPort"`
	}
	Startup   probe `yaml:"startupProbe"`
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
}

type resource struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		Replicas        int
		Service         string `yaml:"serviceName"`
		PodManagement   string `yaml:"podManagementPolicy"`
		PublishNotReady bool   `yaml:"publishNotReadyAddresses"`
		Template        struct {
			Spec struct{ Containers []container }
		}
	}
}

// manifest returns a file's resources by kind and name.
func manifest(t *testing.T, name string) map[string]resource {
	resources := map[string]resource{}
	for decoder := yaml.NewDecoder(strings.NewReader(read(t, deployed(t, name)))); ; {
		var next resource
		if err := decoder.Decode(&next); errors.Is(err, io.EOF) {
			return resources
		} else if err != nil {
			t.Fatal(err)
		}
		resources[next.Kind+"/"+next.Metadata.Name] = next
	}
}

// arguments expands $(NAME) as the kubelet does for a pod.
func (c container) arguments(pod string) string {
	values := map[string]string{"POD": pod, "NAMESPACE": "space"}
	expand := func(text string) string {
		return regexp.MustCompile(`\$\(\w+\)`).ReplaceAllStringFunc(text, func(name string) string { return values[strings.Trim(name, "$()")] })
	}
	for _, variable := range c.Env {
		if variable.Value != "" {
			values[variable.Name] = expand(variable.Value)
		}
	}
	return expand(strings.Join(c.Args, " "))
}

// No cluster runs here. This checks that the manifests agree with one another and with the binary.
func TestTheKubernetesManifestsFitTogether(t *testing.T) {
	t.Parallel()
	sets, members := map[string]resource{}, map[string][]string{}
	for _, role := range []string{"server", "sentinel"} {
		resources := manifest(t, "kubernetes/"+role+"s.yaml")
		set := resources["StatefulSet/understudy-"+role]
		if set.Spec.PodManagement != "Parallel" || !resources["Service/"+set.Spec.Service].Spec.PublishNotReady || set.Spec.Replicas < 3 {
			t.Fatalf("the %ss would wait for each other for ever at first boot, or are too few", role)
		}
		for i := range set.Spec.Replicas {
			members[role] = append(members[role], fmt.Sprintf("%s-%d.%s.space.svc", set.Metadata.Name, i, set.Spec.Service))
		}
		sets[role] = set
	}
	master := harness.Start(t)
	for role, set := range sets {
		c := set.Spec.Template.Spec.Containers[0]
		for _, member := range members[role] {
			pod, _, _ := strings.Cut(member, ".")
			want := fmt.Sprintf("join --self=%s --servers=%s --sentinels=%s /data/node.conf --include /etc/understudy/%s.conf",
				member, strings.Join(members["server"], ","), strings.Join(members["sentinel"], ","), role)
			if got := c.arguments(pod); got != want {
				t.Errorf("%s runs\n%s, not\n%s", pod, got, want)
			}
		}

		file := deployed(t, "kubernetes/"+path.Base(c.Args[len(c.Args)-1]))
		config, err := conf.Load(conf.Source{File: file, Sentinel: role == "sentinel"})
		if err != nil {
			t.Fatal(err)
		}
		listening := map[string]int64{"resp": config.Settings.Network.Port, "admin": config.Settings.Process.AdminPort}
		for _, port := range c.Ports {
			if listening[port.Name] != port.Number {
				t.Errorf("the %s listens on %v, not on %v", role, listening, port)
			}
		}

		admin := harness.Port(t)
		lines := []string{conf.Join("include", file), "admin-bind 127.0.0.1", fmt.Sprint("admin-port ", admin), "requirepass secret"}
		if role == "sentinel" {
			lines = slices.Insert(lines, 0, fmt.Sprintf("sentinel monitor mymaster 127.0.0.1 %d 2", master.Port))
		}
		harness.StartWith(t, harness.Options{Config: lines, Sentinel: role == "sentinel"})
		for _, p := range []probe{c.Startup, c.Liveness, c.Readiness} {
			harness.Eventually(t, fmt.Sprint("the ", role, " to pass the probe ", p), func() bool {
				status, _ := get(admin, p.HTTPGet.Path)
				return p.HTTPGet.Port == "admin" && status == http.StatusOK
			})
		}
	}
}

// get returns status 0 if nothing answers.
func get(port int, route string) (status int, body string) {
	client := http.Client{Timeout: harness.Patience}
	response, err := client.Get("http://" + harness.Addr(port) + route)
	if err != nil {
		return 0, ""
	}
	defer response.Body.Close()
	data, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(data)
}
