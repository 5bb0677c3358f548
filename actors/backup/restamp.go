package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// What of the RDB format it takes to find the end of the aux fields.
const (
	signatureBytes = len(rdb.Magic) + 4
	checksumBytes  = 8
	auxOpcode      = 250
	// The first byte of a length, by its top two bits or whole.
	length6, length14, encoded = 0, 1, 3
	length32, encodedLZF       = 0x80, 0xC3
)

// auxOf reads the aux fields at the start of a snapshot.
func auxOf(snapshot io.Reader) ([]*pb.AuxField, error) {
	reader := rdb.NewReader(snapshot)
	_, err := reader.Read(&pb.Records{}, 1)
	return reader.Aux, err
}

// restamp copies a verified snapshot, with another position and a checksum to match. Its ledger of
// slots is replaced too, by none if the text is empty.
func restamp(to io.Writer, from disk.File, at *pb.DataPosition, slotLedger string) error {
	size, err := from.Size()
	if err != nil {
		return err
	}
	aux, err := auxOf(io.NewSectionReader(from, 0, size))
	if err != nil {
		return err
	}
	former := rdb.PositionFields(rdb.PositionIn(aux))
	aux = slices.DeleteFunc(aux, func(field *pb.AuxField) bool {
		return rdb.AuxValue(former, field.Name) != "" || field.Name == ledger.AuxField
	})
	if slotLedger != "" {
		aux = append(aux, &pb.AuxField{Name: ledger.AuxField, Value: slotLedger})
	}
	header := new(rdb.Encoder).AppendHeader(nil, append(aux, rdb.PositionFields(at)...), nil)

	content := bufio.NewReader(io.NewSectionReader(from, 0, size-checksumBytes))
	// The snapshot keeps its own version.
	_, err = io.ReadFull(content, header[:signatureBytes])
	if err == nil {
		err = skipAux(content)
	}
	if err != nil {
		return err
	}
	summed := &checksummed{to: to}
	_, err = summed.Write(header)
	if err == nil {
		_, err = io.Copy(summed, content)
	}
	if err == nil {
		_, err = to.Write(rdb.AppendChecksum(nil, summed.crc))
	}
	return err
}

type checksummed struct {
	to  io.Writer
	crc uint64
}

func (c *checksummed) Write(data []byte) (int, error) {
	c.crc = rdb.Checksum(c.crc, data)
	return c.to.Write(data)
}

func skipAux(content *bufio.Reader) error {
	for {
		opcode, err := content.ReadByte()
		if err != nil {
			return err
		}
		if opcode != auxOpcode {
			return content.UnreadByte()
		}
		nameErr := skipString(content)
		err = errors.Join(nameErr, skipString(content))
		if err != nil {
			return err
		}
	}
}

func skipString(content *bufio.Reader) error {
	first, err := content.Peek(1)
	if err != nil {
		return err
	}
	compressed := first[0] == encodedLZF
	if compressed {
		_, _ = content.ReadByte() // it has been peeked at
	}
	size, err := storedSize(content)
	if err == nil && compressed {
		_, err = storedSize(content)
	}
	if err == nil {
		_, err = content.Discard(size)
	}
	return err
}

// storedSize reads a length, or the width of a string that is stored as an integer.
func storedSize(content *bufio.Reader) (int, error) {
	first, err := content.ReadByte()
	low := int(first & 0x3F)
	switch {
	case err != nil || first>>6 == length6:
		return low, err
	case first>>6 == length14:
		second, err := content.ReadByte()
		return low<<8 | int(second), err
	case first>>6 == encoded && low <= 2:
		return 1 << low, nil
	case first == length32:
		var size uint32
		err := binary.Read(content, binary.BigEndian, &size)
		return int(size), err
	}
	return 0, errors.New("an aux field of the snapshot is too long")
}
