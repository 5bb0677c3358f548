// Package observe is the RESP form of ACTOR TREE: an array with one map per actor, keyed by the
// field names of pb.ActorStatus.
package observe

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// WriteTree writes the reply to ACTOR TREE.
func WriteTree(w *resp.Writer, tree *pb.ActorTree) {
	w.Array(len(tree.GetActors()))
	for _, status := range tree.GetActors() {
		message := status.ProtoReflect()
		fields := message.Descriptor().Fields()
		w.Map(fields.Len())
		for i := range fields.Len() {
			field := fields.Get(i)
			w.BulkString(string(field.Name()))
			switch value := message.Get(field); field.Kind() {
			case protoreflect.Int64Kind:
				w.Int(value.Int())
			case protoreflect.Uint64Kind:
				w.Int(int64(value.Uint()))
			default:
				w.BulkString(value.String())
			}
		}
	}
}

// ReadTree decodes that reply from RESP2 or RESP3. It skips the fields of later releases.
func ReadTree(reply resp.Value) (*pb.ActorTree, error) {
	if err := reply.Err(); err != nil {
		return nil, err
	}
	if reply.Kind != resp.Array {
		return nil, errors.New("the actor tree is not an array")
	}
	tree := &pb.ActorTree{}
	for i, row := range reply.Items {
		status, err := readStatus(row)
		if err != nil {
			return nil, fmt.Errorf("actor %d of the tree: %w", i+1, err)
		}
		tree.Actors = append(tree.Actors, status)
	}
	return tree, nil
}

func readStatus(row resp.Value) (*pb.ActorStatus, error) {
	if row.Kind != resp.Map && row.Kind != resp.Array || len(row.Items)%2 != 0 {
		return nil, errors.New("not a map")
	}
	status := &pb.ActorStatus{}
	message := status.ProtoReflect()
	for i := 0; i < len(row.Items); i += 2 {
		field, value := message.Descriptor().Fields().ByName(protoreflect.Name(row.Items[i].Text)), row.Items[i+1]
		switch {
		case field == nil:
		case field.Kind() == protoreflect.StringKind && value.Kind == resp.Bulk:
			message.Set(field, protoreflect.ValueOfString(value.Text))
		case field.Kind() == protoreflect.Int64Kind && value.Kind == resp.Integer:
			message.Set(field, protoreflect.ValueOfInt64(value.Int))
		case field.Kind() == protoreflect.Uint64Kind && value.Kind == resp.Integer:
			message.Set(field, protoreflect.ValueOfUint64(uint64(value.Int)))
		default:
			return nil, fmt.Errorf("%s has the wrong type", field.Name())
		}
	}
	return status, nil
}
