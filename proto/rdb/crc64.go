package rdb

import "encoding/binary"

// The Jones polynomial, bit-reversed.
const polynomial = 0x95AC9329AC4BC9B5

// crcTables[n] gives the effect of a byte that n more bytes follow.
var crcTables = func() *[16][256]uint64 {
	var tables [16][256]uint64
	for i := range 256 {
		crc := uint64(i)
		for range 8 {
			crc = crc>>1 ^ polynomial*(crc&1)
		}
		tables[0][i] = crc
	}
	for n := 1; n < len(tables); n++ {
		for i, crc := range tables[n-1] {
			tables[n][i] = tables[0][byte(crc)] ^ crc>>8
		}
	}
	return &tables
}()

// Checksum extends Redis's CRC64, which starts from zero, over data.
func Checksum(crc uint64, data []byte) uint64 {
	t := crcTables
	for ; len(data) >= 16; data = data[16:] {
		// The second half does not wait for the running value.
		later := t[7][data[8]] ^ t[6][data[9]] ^ t[5][data[10]] ^ t[4][data[11]] ^
			t[3][data[12]] ^ t[2][data[13]] ^ t[1][data[14]] ^ t[0][data[15]]
		a := crc ^ binary.LittleEndian.Uint64(data)
		crc = (t[15][byte(a)] ^ t[14][byte(a>>8)]) ^ (t[13][byte(a>>16)] ^ t[12][byte(a>>24)]) ^
			((t[11][byte(a>>32)] ^ t[10][byte(a>>40)]) ^ (t[9][byte(a>>48)] ^ t[8][a>>56] ^ later))
	}
	for _, b := range data {
		crc = t[0][byte(crc)^b] ^ crc>>8
	}
	return crc
}
