package script_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	megabyte    = 1 << 20
	outOfMemory = "ERR not enough memory"
)

func expectPeakBelow(t *testing.T, server *harness.Server, megabytes int) {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", server.PID()))
	if err != nil {
		t.Skip("the peak of a process's memory is read from /proc")
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	kilobytes, _ := strconv.Atoi(strings.Fields(rest)[0])
	t.Logf("the server's peak was %d MB", kilobytes>>10)
	if kilobytes>>10 >= megabytes {
		t.Fail()
	}
}

func TestFarKeysTakeLittleMemory(t *testing.T) {
	server := harness.Start(t)
	server.Client().Expect("100", "EVAL", "local all = {} for i = 1, 100 do all[i] = {[100000 + i] = true} end return #all", "0")
	expectPeakBelow(t, server, 100)
}

func TestMaxmemoryBoundsAScript(t *testing.T) {
	server := harness.Start(t, "maxmemory 50mb")
	client := server.Client()
	for _, source := range []string{
		"return #string.rep('x', 600 * 1024 * 1024)",
		"local s = 'x' while true do s = s .. s end",
		"local t = {} for i = 1, 1e9 do t[i] = {i} end",
		"local t = {} for i = 1, 1e9 do t['k' .. i] = true end",
		"local t = {('x'):rep(1e6)} for i = 1, 10 do t = {t, t} end return t",
		"local t = {('x'):rep(1e6)} for i = 1, 10 do t = {t, t} end return #cjson.encode(t)",
		"local t = {('x'):rep(1e6)} for i = 1, 10 do t = {t, t} end return #cmsgpack.pack(t)",
		"return #cjson.decode('[' .. ('[],'):rep(5e6) .. '1]')",
		"return #cmsgpack.unpack('\\221\\1\\0\\0\\0' .. ('\\144'):rep(2^24))",
		"local t, s = {}, ('x'):rep(1e6) for i = 1, 600 do t[i] = s end redis.call('exists', unpack(t))",
		"error(select(2, loadstring('return {' .. ('{},'):rep(5e6) .. '}')):match('not .*'), 0)",
	} {
		expectError(t, client, outOfMemory, "EVAL", source, "0")
	}
	client.Expect("20000000", "EVAL", "return #('x'):rep(2e7)", "0")
	expectPeakBelow(t, server, 400)
}

func TestWhatALibraryKeepsIsCountedAndLimited(t *testing.T) {
	client := harness.Start(t, "script-memory-limit 8mb").Client()
	expectKept := func(megabytes int64) {
		t.Helper()
		used := client.Info("memory").Int("used_memory_vm_functions")
		if used/megabyte != megabytes {
			t.Errorf("the functions use %d bytes, want %d MB and a little", used, megabytes)
		}
	}
	client.Must("FUNCTION", "LOAD", "#!lua name=other\nredis.register_function('count', function() collectgarbage() return collectgarbage('count') / 1024 end)")
	client.Must("FUNCTION", "LOAD", "#!lua name=hoard\nlocal kept = {} redis.register_function('add', function() kept[#kept + 1] = ('x'):rep(2^20) end)")
	for range 7 {
		client.Must("FCALL", "add", "0")
	}
	expectKept(7)
	client.Expect("7", "FCALL", "count", "0")
	expectError(t, client, outOfMemory, "FCALL", "add", "0")
	client.Must("CONFIG", "SET", "script-memory-limit", "16mb")
	client.Must("FCALL", "add", "0")
	expectKept(8)
	client.Must("FUNCTION", "DELETE", "hoard")
	expectKept(0)
}

func TestAScriptsMemoryEndsWithItsRun(t *testing.T) {
	client := harness.Start(t).Client()
	client.Expect("10", "EVAL", "local s = ('x'):rep(10 * 2^20) return collectgarbage('count') / 1024", "0")
	used := client.Info("memory").Int("used_memory_lua")
	if used <= 0 || used > megabyte {
		t.Errorf("used_memory_lua is %d after the run", used)
	}
}
