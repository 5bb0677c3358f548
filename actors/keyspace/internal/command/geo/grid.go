package geo

const (
	// A score interleaves this many bits of each coordinate.
	finestLevel = 26

	maxLongitude = 180.0
	// The edge of the Web Mercator square.
	maxLatitude = 85.05112878
)

type point struct{ longitude, latitude float64 }

// cell is a square of the grid that has 2^level of them each way.
type cell struct {
	x, y  uint32
	level int
}

// cellOf finds a point's cell, on a grid that reaches to a latitude.
func cellOf(p point, level int, latitudeLimit float64) cell {
	index := func(degrees, limit float64) uint32 {
		return uint32((degrees + limit) / (2 * limit) * float64(uint64(1)<<level))
	}
	return cell{index(p.longitude, maxLongitude), index(p.latitude, latitudeLimit), level}
}

// hash interleaves the cell's indexes, the longitude's in the higher bit of each pair.
func (c cell) hash() uint64 { return spread(c.x)<<1 | spread(c.y) }

var spreadMasks = [...]uint64{
	0x5555555555555555, 0x3333333333333333, 0x0F0F0F0F0F0F0F0F, 0x00FF00FF00FF00FF, 0x0000FFFF0000FFFF, 0x00000000FFFFFFFF,
}

// spread puts a zero bit above each bit.
func spread(n uint32) uint64 {
	bits := uint64(n)
	for i := len(spreadMasks) - 2; i >= 0; i-- {
		bits = (bits | bits<<(1<<i)) & spreadMasks[i]
	}
	return bits
}

// evenBits undoes spread.
func evenBits(bits uint64) uint32 {
	bits &= spreadMasks[0]
	for i, mask := range spreadMasks[1:] {
		bits = (bits | bits>>(1<<i)) & mask
	}
	return uint32(bits)
}

// corners returns the cell's south-west and north-east corner.
func (c cell) corners() (low, high point) {
	// The conversion forbids a fused multiply-add, so that every processor gives the same digits.
	edge := func(index float64, limit float64) float64 {
		return float64(index/float64(uint64(1)<<c.level)*(2*limit)) - limit
	}
	x, y := float64(c.x), float64(c.y)
	return point{edge(x, maxLongitude), edge(y, maxLatitude)}, point{edge(x+1, maxLongitude), edge(y+1, maxLatitude)}
}

// scores returns the scores of the places in the cell, from low up to but not including high.
func (c cell) scores() (low, high float64) {
	shift := 2 * (finestLevel - c.level)
	return float64(c.hash() << shift), float64((c.hash() + 1) << shift)
}

func (p point) score() uint64 { return cellOf(p, finestLevel, maxLatitude).hash() }

// pointOf returns the middle of a score's cell.
func pointOf(score float64) point {
	hash := uint64(score)
	low, high := cell{evenBits(hash >> 1), evenBits(hash), finestLevel}.corners()
	return point{
		min(max((low.longitude+high.longitude)/2, -maxLongitude), maxLongitude),
		min(max((low.latitude+high.latitude)/2, -maxLatitude), maxLatitude),
	}
}

// geohash returns the standard text, whose grid reaches the poles. A score has bits for ten digits only.
func (p point) geohash() [11]byte {
	const alphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	hash, text := cellOf(p, finestLevel, 90).hash(), [11]byte{10: '0'}
	for i := range 10 {
		text[i] = alphabet[hash>>(2*finestLevel-5*(i+1))&31]
	}
	return text
}
