#!/usr/bin/env bash
# Prints the licences and notices of Go and of every module that is linked into a binary.
set -euo pipefail
binary=$(realpath "${1:?usage: deploy/notices.sh BINARY}")
cd "$(dirname "$0")/.."

# Some modules keep code of other origins in subdirectories, under licences of their own.
texts() {
	(cd "$1" && find . -maxdepth "$2" -type f -not -path '*/testdata/*' -not -name '*.go' \
		\( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' -o -iname 'patents*' \) | LC_ALL=C sort)
}

section() {
	local title=$1 dir=$2 files file
	files=$(texts "$dir" "$3")
	if [[ -z $files ]]; then
		echo "$title has no licence file in $dir." >&2
		exit 1
	fi
	while read -r file; do
		printf '\n======== %s: %s ========\n\n' "$title" "${file#./}"
		cat "$dir/$file"
	done <<<"$files"
}

echo "Understudy includes the software below. The source of each module is at https://proxy.golang.org/MODULE/@v/VERSION.zip."
echo "Its built-in CA certificates are Mozilla's, under the Mozilla Public License 2.0, and its time zones are in the public domain."
section Go "$(go env GOROOT)" 1
modules=$(go version -m "$binary" | awk '$1 == "dep" { print $2 }')
# shellcheck disable=SC2086 # a list of words
go list -m -f '{{.Path}} {{.Version}} {{.Dir}}' ${modules:?the binary names no modules} | while read -r path version dir; do
	section "$path $version" "$dir" 9
done
