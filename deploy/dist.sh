#!/usr/bin/env bash
# Writes release archives, Debian packages and their checksums to dist/. It needs GNU tar and dpkg-deb.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

version=${VERSION:-$(sed -n 's/^\tUnderstudy = "\(.*\)"$/\1/p' proto/version/version.go)}
version=${version#v}
platforms=${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}
if [[ ! $version =~ ^[0-9][0-9A-Za-z.+-]*$ ]]; then
	echo "VERSION must look like 1.2.3 or 1.2.3-rc1, and is '$version'." >&2
	exit 1
fi
if ! command -v dpkg-deb >/dev/null || [[ $(tar --version) != *GNU* ]]; then
	echo "make dist needs dpkg-deb and GNU tar." >&2
	exit 1
fi

# The same commit gives the same bytes.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

archive() {
	local name=$1
	mkdir "$stage/$name/deploy"
	cp -R README.md docs "$stage/$name"
	cp -R deploy/{Dockerfile,*.yaml,config,systemd,kubernetes,prometheus} "$stage/$name/deploy"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=go=rX --mtime="@$SOURCE_DATE_EPOCH" -c "$name" |
		gzip -n >"dist/$name.tar.gz"
}

package() {
	local binary=$1 arch=$2 root=$stage/deb-$2
	install -D -m 755 -t "$root/usr/bin" "$binary"
	# Not in /usr/bin, where they would keep Redis and Valkey from being installed beside it.
	deploy/names.sh "$root/usr/lib/understudy/names" ../../../bin/understudy
	install -D -m 644 -t "$root/etc/understudy" deploy/config/{server,sentinel}.conf
	install -D -m 644 -t "$root/lib/systemd/system" deploy/systemd/*.service
	install -D -m 644 -t "$root/usr/share/doc/understudy" "${binary%/*}/NOTICES" README.md docs/*.md deploy/prometheus/alerts.yaml
	install -D -m 755 -t "$root/DEBIAN" deploy/debian/{postinst,prerm,postrm}
	install -m 644 -t "$root/DEBIAN" deploy/debian/conffiles
	# To dpkg a tilde sorts a release candidate before its release.
	sed "s/@VERSION@/${version//-/\~}/; s/@ARCH@/$arch/; s/@SIZE@/$(du -sk --apparent-size "$root" | cut -f 1)/" \
		deploy/debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "dist/understudy_${version}_$arch.deb" >/dev/null
}

rm -rf dist
mkdir dist
for platform in $platforms; do
	os=${platform%/*} arch=${platform#*/}
	name=understudy_${version}_${os}_$arch
	echo "Building $name"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -o "$stage/$name/understudy" \
		-ldflags "-s -w -X github.com/understudy-db/understudy/proto/version.Understudy=$version" ./cmd/understudy
	deploy/notices.sh "$stage/$name/understudy" >"$stage/$name/NOTICES"
	deploy/names.sh "$stage/$name/names" ../understudy
	archive "$name"
	if [[ $os == linux ]]; then
		package "$stage/$name/understudy" "$arch"
	fi
done
cd dist
sha256sum understudy_* | tee SHA256SUMS
