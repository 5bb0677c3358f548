package conf

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
)

func TestSetNormalizesValues(t *testing.T) {
	for _, c := range [][3]string{
		{"MaxMemory", "2K", "2000"},
		{"maxmemory-clients", "10%", "10%"},
		{"hz", "9999", "500"},
		{"admin-port", "0", "0"},
		{"gossip-join", "", ""},
		{"notify-keyspace-events", "EKA", "AKE"},
		{"notify-keyspace-events", "Kl$", "$lK"},
		{"shutdown-on-sigint", "force NOSAVE", "nosave force"},
		{"save", "", ""},
		{"latency-tracking-info-percentiles", "50.0 99.95", "50 99.95"},
		{"list-compress-depth", "3", "3"},
	} {
		next, _, err := Set(Default(), Caller{}, c[0], c[1])
		if err != nil {
			t.Fatal(err)
		}
		expect(t, next, c[0], c[2])
	}
}

func TestARefusedSetChangesNothing(t *testing.T) {
	for want, pairs := range map[string][]string{
		"ERR Unknown option or number of arguments for CONFIG SET - 'nope'": {"nope", "1"},
		"'daemonize') - can't set immutable config":                         {"daemonize", "yes"},
		"'dbfilename') - can't set protected config":                        {"dbfilename", "x"},
		"'slave-priority') - duplicate parameter":                           {"replica-priority", "1", "slave-priority", "2"},
		"'timeout') - argument couldn't be parsed into an integer":          {"timeout", "soon"},
		"'admin-port') - can't set immutable config":                        {"admin-port", "1"},
		"LOADING": {"appendonly", "yes"},
	} {
		s := Default()
		_, _, err := Set(s, Caller{Local: true, Loading: true}, append([]string{"hz", "1"}, pairs...)...)
		if err == nil || !strings.Contains(err.Error(), want) || !proto.Equal(s, Default()) {
			t.Errorf("%q: got %v, want %q", pairs, err, want)
		}
	}
}

func TestProtectedDirectivesMayBeOpenedToLocalClients(t *testing.T) {
	s := loadText(t, "enable-protected-configs local")
	for _, local := range []bool{true, false} {
		if _, _, err := Set(s, Caller{Local: local}, "dbfilename", "x"); (err == nil) != local {
			t.Errorf("local %v: %v", local, err)
		}
	}
}

func TestGetListsEachNameOnceAndHiddenOnesOnlyByName(t *testing.T) {
	if got := Get(Default(), "*of", "slaveof", "key-load*"); !slices.Equal(got, []string{"replicaof", "", "slaveof", ""}) {
		t.Errorf("got %q", got)
	}
	expect(t, Default(), "key-load-delay", "0")
}
