//go:build !linux

package disk

func (f osFile) StartSync() {}
