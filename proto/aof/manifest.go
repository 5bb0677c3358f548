// Package aof reads and writes the formats of the append-only file: the manifest, the commands,
// and the annotations that checksum them.
package aof

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/conf"
)

const maxManifestLine = 1024

// ErrManifest is the class of every error in a manifest.
var ErrManifest = errors.New("bad AOF manifest")

type manifestError string

func (e manifestError) Error() string { return string(e) }
func (e manifestError) Unwrap() error { return ErrManifest }

const errManifestFormat = manifestError("Invalid AOF manifest file format")

// Part is a file that a manifest names.
type Part struct {
	Name     string
	Sequence int64
}

// Manifest lists the files of an AOF. The data is the base, if it has a name, and then the
// incremental files in order. History has been replaced and waits to be deleted.
type Manifest struct {
	Base         Part
	History      []Part
	Incrementals []Part
}

// ManifestName returns the name of the manifest for an appendfilename.
func ManifestName(name string) string { return name + ".manifest" }

// BasePart names a base file.
func BasePart(name string, sequence int64, asCommands bool) Part {
	if asCommands {
		return Part{fmt.Sprintf("%s.%d.base.aof", name, sequence), sequence}
	}
	return Part{fmt.Sprintf("%s.%d.base.rdb", name, sequence), sequence}
}

// IncrementalPart names an incremental file.
func IncrementalPart(name string, sequence int64) Part {
	return Part{fmt.Sprintf("%s.%d.incr.aof", name, sequence), sequence}
}

// Parts returns the files that hold the data, in order.
func (m Manifest) Parts() []Part {
	if m.Base.Name == "" {
		return slices.Clone(m.Incrementals)
	}
	return append([]Part{m.Base}, m.Incrementals...)
}

// LastSequence returns the number of the last incremental file, or zero.
func (m Manifest) LastSequence() int64 {
	if len(m.Incrementals) == 0 {
		return 0
	}
	return m.Incrementals[len(m.Incrementals)-1].Sequence
}

// Bytes returns the manifest as its file holds it.
func (m Manifest) Bytes() []byte {
	var text []byte
	write := func(kind string, parts ...Part) {
		for _, part := range parts {
			if part.Name != "" {
				text = fmt.Appendf(text, "file %s seq %d type %s\n", conf.Join(part.Name), part.Sequence, kind)
			}
		}
	}
	write("b", m.Base)
	write("h", m.History...)
	write("i", m.Incrementals...)
	return text
}

// ParseManifest reads a manifest. Its errors name the line.
func ParseManifest(text []byte) (Manifest, error) {
	var m Manifest
	number := 0
	for line := range strings.Lines(string(conf.PlainText(text))) {
		number++
		if line[0] == '#' {
			continue
		}
		err := m.addLine(line)
		if err != nil {
			return Manifest{}, fmt.Errorf("%w, at line %d", err, number)
		}
	}
	if len(m.Parts()) == 0 {
		return Manifest{}, manifestError("Found an empty AOF manifest")
	}
	return m, nil
}

func (m *Manifest) addLine(line string) error {
	if len(line) > maxManifestLine {
		return manifestError("The AOF manifest file contains too long line")
	}
	words, err := conf.Split(line)
	if err != nil || len(words)%2 != 0 {
		return errManifestFormat
	}
	// Unknown keys are room for later versions.
	values := map[string]string{}
	for pair := range slices.Chunk(words, 2) {
		values[strings.ToLower(pair[0])] = pair[1]
	}
	sequence, err := strconv.ParseInt(values["seq"], 10, 63)
	part := Part{values["file"], sequence}
	switch kind := values["type"]; {
	case err != nil || sequence < 1 || part.Name == "" || kind == "":
		return errManifestFormat
	case strings.ContainsAny(part.Name, "/\\\x00") || part.Name == "." || part.Name == "..":
		return manifestError("File can't be a path, just a filename")
	case kind == "b" && m.Base.Name != "":
		return manifestError("Found duplicate base file information")
	case kind == "b":
		m.Base = part
	case kind == "h":
		m.History = append(m.History, part)
	case kind != "i":
		return manifestError("Unknown AOF file type")
	case sequence <= m.LastSequence():
		return manifestError("Found a non-monotonic sequence number")
	default:
		m.Incrementals = append(m.Incrementals, part)
	}
	return nil
}
