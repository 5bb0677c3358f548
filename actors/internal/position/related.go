package position

// Related reports whether two datasets are known to be one group's, by lineage or by history.
func Related(a, b Position) bool {
	return a.Lineage != "" && a.Lineage == b.Lineage || fork(a, b) != NoFork
}
