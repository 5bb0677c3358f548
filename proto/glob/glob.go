// Package glob matches Redis's patterns: *, ?, [a-z], [^a-z] and backslash escapes.
package glob

// Match reports whether text matches pattern, in time proportional to the product of their
// lengths at worst.
func Match[P, T string | []byte](pattern P, text T) bool { return match(pattern, text, false) }

// MatchFold is Match without regard to ASCII case.
func MatchFold[P, T string | []byte](pattern P, text T) bool { return match(pattern, text, true) }

// Only the latest star is ever retried: whatever an earlier one could absorb, so can it.
func match[P, T string | []byte](pattern P, text T, fold bool) bool {
	p, t := 0, 0
	afterStar, starText := -1, 0
	for t < len(text) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				if p++; p == len(pattern) {
					return true
				}
				afterStar, starText = p, t
				continue
			}
			if next, ok := matchOne(pattern, p, text[t], fold); ok {
				p, t = next, t+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starText++
		p, t = afterStar, starText
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchOne tests one byte against the element at p and returns where the next element starts.
func matchOne[P string | []byte](pattern P, p int, char byte, fold bool) (next int, ok bool) {
	switch {
	case pattern[p] == '?':
		return p + 1, true
	case pattern[p] == '[':
		return matchClass(pattern, p+1, char, fold)
	case pattern[p] == '\\' && p+1 < len(pattern):
		p++
	}
	return p + 1, lower(pattern[p], fold) == lower(char, fold)
}

// A class that is never closed runs to the end of the pattern.
func matchClass[P string | []byte](pattern P, p int, char byte, fold bool) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern) && pattern[p] != ']'; p++ {
		switch {
		case pattern[p] == '\\' && p+1 < len(pattern):
			p++
			ok = ok || pattern[p] == char
		case p+2 < len(pattern) && pattern[p+1] == '-':
			low, high := min(pattern[p], pattern[p+2]), max(pattern[p], pattern[p+2])
			ok = ok || lower(low, fold) <= lower(char, fold) && lower(char, fold) <= lower(high, fold)
			p += 2
		default:
			ok = ok || lower(pattern[p], fold) == lower(char, fold)
		}
	}
	return min(p+1, len(pattern)), ok != negated
}

func lower(char byte, fold bool) byte {
	if fold && 'A' <= char && char <= 'Z' {
		return char + 'a' - 'A'
	}
	return char
}
