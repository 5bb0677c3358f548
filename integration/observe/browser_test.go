package observe_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/proto"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

var screenshots = flag.String("screenshots", "", "directory to save pictures of the page in")

var debuggerLine = regexp.MustCompile(`DevTools listening on (ws://\S+)\n`)

// tab is the page in a browser of its own.
type tab struct {
	*rod.Page
	t *testing.T
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startChromium runs the installed browser, which can reach nothing but loopback.
func startChromium(t *testing.T, program string) *rod.Browser {
	t.Helper()
	// Not t.TempDir, which fails the test if a dying helper process writes there.
	profile, err := os.MkdirTemp("", "chromium")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(profile) })
	command := exec.Command(program, "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--hide-scrollbars",
		"--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
		"--disable-breakpad", "--no-pings", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--remote-debugging-port=0", "--user-data-dir="+profile, "about:blank")
	command.Env, command.SysProcAttr = append(os.Environ(), "HOME="+profile, "TMPDIR="+profile), &syscall.SysProcAttr{Setpgid: true}
	process := harness.Spawn(t, command)
	t.Cleanup(func() { _ = syscall.Kill(-process.PID(), syscall.SIGKILL) })
	harness.Eventually(t, "Chromium to start", func() bool { return debuggerLine.MatchString(process.Log()) })
	browser := rod.New().Context(t.Context()).ControlURL(debuggerLine.FindStringSubmatch(process.Log())[1]).NoDefaultDevice()
	check(t, browser.Connect())
	return browser
}

// open fails the test if the page throws, breaks its content policy or asks another origin for anything.
func open(t *testing.T, chromium, url string) *tab {
	t.Helper()
	page, err := startChromium(t, chromium).Page(proto.TargetCreateTarget{})
	check(t, err)
	var listening sync.WaitGroup
	t.Cleanup(listening.Wait)
	origin := url[strings.LastIndexAny(url, "/@")+1:]
	listening.Go(page.EachEvent(func(e *proto.RuntimeExceptionThrown) {
		t.Errorf("the page threw %s", e.ExceptionDetails.Exception.Description)
	}, func(e *proto.LogEntryAdded) {
		if e.Entry.Source == proto.LogLogEntrySourceSecurity {
			t.Errorf("the browser says: %s", e.Entry.Text)
		}
	}, func(e *proto.NetworkRequestWillBeSent) {
		if !strings.Contains(e.Request.URL, origin+"/") {
			t.Errorf("the page asked for %s", e.Request.URL)
		}
	}))
	opened := &tab{page, t}
	opened.resize(1240, 800)
	check(t, page.Navigate(url))
	return opened
}

func (p *tab) resize(width, height int) {
	p.t.Helper()
	check(p.t, p.SetViewport(&proto.EmulationSetDeviceMetricsOverride{Width: width, Height: height, DeviceScaleFactor: 1}))
}

func (p *tab) eval(function string, arguments ...any) string {
	p.t.Helper()
	result, err := p.Timeout(harness.Patience).Eval(function, arguments...)
	check(p.t, err)
	return result.Value.String()
}

// await waits until so many elements match, or more, and their text holds all the parts.
func (p *tab) await(selector string, count int, parts ...string) {
	p.t.Helper()
	passed := false
	defer func() {
		if !passed {
			p.t.Logf("the page says: %s", p.eval(`() => document.body.innerText`))
		}
	}()
	harness.Eventually(p.t, fmt.Sprintf("%d of %s with %q", count, selector, parts), func() bool {
		text := p.eval(`(selector, count) => {
			const all = [...document.querySelectorAll(selector)];
			return all.length < count ? "" : "found " + all.map(e => e.textContent).join("\n");
		}`, selector, count)
		passed = holdsAll(text, append(parts, "found ")...)
		return passed
	})
}

// checkLayouts shows the page in light, in dark and on a phone, and saves pictures if asked to.
func (p *tab) checkLayouts(name string) {
	p.t.Helper()
	grounds := map[string]bool{}
	for _, layout := range []struct {
		name, scheme string
		width        int
	}{{"dark", "dark", 1240}, {"phone", "light", 375}, {"light", "light", 1240}} {
		scheme := []*proto.EmulationMediaFeature{{Name: "prefers-color-scheme", Value: layout.scheme}}
		check(p.t, proto.EmulationSetEmulatedMedia{Features: scheme}.Call(p))
		p.resize(layout.width, 800)
		grounds[p.eval(`() => getComputedStyle(document.body).backgroundColor`)] = true
		if excess := p.eval(`() => String(Math.max(0, document.documentElement.scrollWidth - innerWidth))`); excess != "0" {
			p.t.Errorf("the %s layout is %s pixels too wide", layout.name, excess)
		}
		if *screenshots != "" {
			picture, err := p.Screenshot(true, nil)
			check(p.t, err)
			check(p.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+layout.name+".png"), picture, 0o644))
		}
	}
	if len(grounds) != 2 {
		p.t.Errorf("light and dark have these backgrounds: %v", grounds)
	}
}

// linger gives the plots a dozen readings under load, if pictures are wanted.
func (p *tab) linger(group *launched) {
	if *screenshots == "" {
		return
	}
	harness.Spawn(p.t, exec.Command(harness.Binary(p.t), "cli", "--sentinel", group.byRole["sentinel"][0].addr,
		"-r", "-1", "-i", "0.001", "RPUSH", "log", strings.Repeat("x", 400)))
	readings := map[string]bool{}
	harness.Eventually(p.t, "more readings", func() bool {
		readings[p.eval(`() => document.getElementById("clock").textContent`)] = true
		return len(readings) > 12
	})
}
