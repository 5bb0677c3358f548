package redis

import "strconv"

// EncodedBytes returns the size of a request in RESP.
func EncodedBytes(request [][]byte) int64 {
	if request == nil {
		return 0
	}
	header := func(n int) int { return len("*\r\n") + len(strconv.Itoa(n)) }
	total := header(len(request))
	for _, arg := range request {
		total += header(len(arg)) + len(arg) + len("\r\n")
	}
	return int64(total)
}
