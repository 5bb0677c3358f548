#!/bin/sh
# names.sh DIRECTORY BINARY makes links to the binary under the names of Redis's and Valkey's programs.
set -eu
mkdir -p "$1"
for project in redis valkey; do
	for program in server sentinel cli check-aof check-rdb; do
		ln -sf "$2" "$1/$project-$program"
	done
done
