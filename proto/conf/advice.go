package conf

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const errUnknown = refusal("Bad directive or wrong number of arguments")

var (
	errCurlyQuotes     = errors.New("curly quotes are not quotes here")
	errNotUTF8         = errors.New("the value is not UTF-8, and is used byte for byte")
	errTrailingComment = errors.New("a comment cannot follow a directive")
)

// checkTyping catches the slips that would otherwise pass as values.
func checkTyping(l Line) error {
	switch {
	case slices.ContainsFunc(l.typed, startsWithCurlyQuote):
		return errCurlyQuotes
	case len(l.typed) > 2 && slices.ContainsFunc(l.typed[2:], isCommentMark):
		return errTrailingComment
	}
	return nil
}

func isCommentMark(word string) bool { return word == "#" || word == "//" }

func startsWithCurlyQuote(word string) bool {
	// The last four are the same quotes in Windows-1252.
	return slices.ContainsFunc([]string{"“", "”", "‘", "’", "„", "\x91", "\x92", "\x93", "\x94"}, func(quote string) bool {
		return strings.HasPrefix(word, quote)
	})
}

func looksLikeComment(word string) bool {
	return strings.HasPrefix(word, "#") || strings.HasPrefix(word, "//") || strings.HasPrefix(word, ";")
}

// likelyFix guesses what the writer of a refused line meant.
func likelyFix(l Line, cause error) string {
	if len(l.typed) == 0 {
		return ""
	}
	name, d := l.typed[0], lookup(l.name())
	switch {
	case errors.Is(cause, errCurlyQuotes):
		return `Use straight quotes ("), or put them around a value that really starts with a curly one.`
	case looksLikeComment(name):
		return "Start a comment with #."
	case len(l.typed) > 2 && l.name() != "user" && slices.ContainsFunc(l.typed[2:], looksLikeComment), errors.Is(cause, errTrailingComment):
		return "Move the comment to a line of its own, starting with #."
	case strings.ContainsAny(strings.Join(l.typed, ""), "\u00a0\u202f\u200b\u3000"):
		return "The line holds a no-break or invisible space: type it again with plain spaces."
	case strings.ContainsAny(name, "=:") || len(l.typed) > 1 && strings.HasPrefix(l.typed[1], "="):
		return "Put only a space between a directive and its value."
	case strings.HasPrefix(name, "["):
		return "This format has no sections: remove the line."
	case errors.Is(cause, ErrQuotes):
		return "Close the quote, and leave a space after it."
	case errors.Is(cause, errUnknown):
		return didYouMean(l.name())
	case d != nil && d.scalar != nil && d.scalar.size && (errors.Is(cause, errNotSize) || errors.Is(cause, errArgumentCount)):
		return "Write a whole number and its unit as one word, such as 256mb or 2gb."
	case d != nil && !d.is(manyWords) && len(l.typed) > 2:
		return "It takes one value: put quotes around a value that has spaces."
	}
	return ""
}

func didYouMean(name string) string {
	const maxNameBytes = 64
	if len(name) > maxNameBytes {
		return ""
	}
	name = strings.TrimLeft(strings.ReplaceAll(name, "_", "-"), "-")
	best, fewest := "", 2+len(name)/8
	for _, known := range append(slices.Sorted(maps.Keys(byName())), "include", "user", "rename-command", "sentinel") {
		if edits := editDistance(name, known); edits < fewest {
			best, fewest = known, edits
		}
	}
	if best == "" {
		return "Redis 8.6 and Valkey 9.1 have no such directive, unless a module adds it: remove it, or comment it out with #."
	}
	return fmt.Sprintf("Did you mean '%s'?", best)
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	edits := make([][]int, len(a)+1)
	for i := range edits {
		edits[i] = make([]int, len(b)+1)
		for j := range edits[i] {
			switch {
			case i == 0 || j == 0:
				edits[i][j] = i + j
			case a[i-1] == b[j-1]:
				edits[i][j] = edits[i-1][j-1]
			default:
				edits[i][j] = 1 + min(edits[i-1][j], edits[i][j-1], edits[i-1][j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					edits[i][j] = min(edits[i][j], 1+edits[i-2][j-2])
				}
			}
		}
	}
	return edits[len(a)][len(b)]
}
