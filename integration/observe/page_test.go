package observe_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

func card(address, attributes string) string {
	return fmt.Sprintf(`.card[data-address="%s"]%s`, address, attributes)
}

func TestThePageFollowsAFailover(t *testing.T) {
	chromium := harness.RequireTool(t, "chromium")
	t.Parallel()
	group := up(t)
	old := group.byRole["master"][0]
	page := open(t, chromium, group.page)
	page.await("#summary", 1, "Healthy", "3 servers", "3 sentinels")
	page.await(card(old.addr, `[data-role="master"]`), 1)
	page.await(".edge.replica", 2)
	page.await("#actors", 1, "keyspace", "gateway", "Mailbox")
	page.await(".plot .line[d]", 8)
	page.await("#timeline .empty", 1)

	page.linger(group)
	check(t, syscall.Kill(old.pid, syscall.SIGKILL))
	page.await(card(old.addr, `[data-state="unreachable"]`), 1)
	page.await(`.failover[data-outcome="promoted"]`, 1)
	for phase, least := range map[string]int{"sdown": 2, "report": 1, "odown": 1, "vote": 2, "leader": 1, "promotion": 1, "switch": 3} {
		page.await(".steps ."+phase, least)
	}
	page.await(card(old.addr, `[data-role="replica"][data-state="ok"]`), 1)
	page.await("#summary", 1, "Healthy")
	shown := page.eval(`() => document.querySelector(".card.master").dataset.address`)
	if role := harness.Dial(t, shown).Info("replication")["role"]; shown == old.addr || role != "master" {
		t.Errorf("the page shows %s as the master, and it is a %s", shown, role)
	}

	page.linger(group)
	page.checkLayouts("failover")

	sentinel := group.byRole["sentinel"][0]
	page.eval(`selector => document.querySelector(selector).click()`, card(sentinel.addr, ""))
	page.await("#actors", 1, sentinel.addr, "monitor:mymaster")
	for _, members := range group.byRole {
		for _, m := range members {
			(&observed{t: t, url: "http://" + m.admin}).await("/readyz", 200, nil)
		}
	}
}

func TestMarkupInNamesStaysText(t *testing.T) {
	chromium := harness.RequireTool(t, "chromium")
	t.Parallel()
	const masterName, clientName = `<img src=x onerror="document.title='run'">,&amp;`, `<script>document.title='run'</script><marquee>`
	master := harness.Start(t, "requirepass secret")
	master.Client().Must("CLIENT", "SETNAME", clientName)
	sentinel := observe(t, harness.Options{Sentinel: true, Config: []string{
		"requirepass secret",
		conf.Join("sentinel", "monitor", masterName, "127.0.0.1", fmt.Sprint(master.Port), "1"),
		conf.Join("sentinel", "auth-pass", masterName, "secret"),
		conf.Join("sentinel", "down-after-milliseconds", masterName, "500"),
	}})
	page := open(t, chromium, strings.Replace(sentinel.url, "//", "//default:secret@", 1))
	page.await("#topology h3", 1, masterName)
	page.await("#clients td", 1, clientName)
	page.await("#findings", 1, masterName)
	injected := func() {
		t.Helper()
		if got := page.eval(`() => document.querySelectorAll("main img, main script, marquee").length + " " + (document.title == "run")`); got != "0 false" {
			t.Errorf("elements made from names, and whether one ran: %s", got)
		}
	}
	injected()
	sentinel.await("/metrics", 200, []string{fmt.Sprintf("understudy_sentinel_known_sentinels{master=%q} 1", masterName)}, as("", "secret"))

	master.Kill()
	page.await(".failover", 1, masterName, "no good slave")
	page.eval(`selector => document.querySelector(selector).click()`, card(sentinel.Addr, ""))
	page.await("#actors", 1, "monitor:")
	injected()
	page.checkLayouts("markup")

	sentinel.Kill()
	page.await("#summary", 1, "No answer")
}

func TestTheScriptsMatchTheirTypes(t *testing.T) {
	tsc := harness.RequireTool(t, "tsc")
	t.Parallel()
	if output, exit := harness.Run(t, tsc, "--noEmit", "--allowJs", "--checkJs", "--strict", "--skipLibCheck", "--target", "es2022", "--module", "es2022",
		filepath.Join(harness.Root(t), "node/internal/admin/page/app.js")); exit != 0 {
		t.Error(output)
	}
}
