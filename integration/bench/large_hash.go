package main

func largeHashScenarios() []scenario {
	return []scenario{{"snapshot/hash", "memory and pauses of a snapshot of one hash of 5 million fields, under overwrites", snapshotLargeHash}}
}

func snapshotLargeHash(t *trial) {
	const fields = 5 * million
	s := t.start()
	s.each(t.scaled(fields), func(i int) []string { return []string{"HSET", "hash", key(i), smallValue} })
	s.under(load{[]string{"HSET", "hash", randomKey, smallValue}, 50, 16, 100 * million, fields}, func() {
		resident := s.settledResident()
		t.record(metric{name: "extra memory while saving under writes", unit: "%"}, 100*s.extraFootprint(s.save)/resident)
		t.record(longestPause, s.probe(1000, s.save).percentile(1))
	})
}
