package node_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/node"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "understudy")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	server, err := node.Start(ctx, node.Options{Dir: dir, FreePort: true, Directives: []string{"maxmemory 100mb"}})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()

	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer client.Close()
	client.Set(ctx, "greeting", "hello", 0)
	fmt.Println(client.Get(ctx, "greeting").Val())
	// Output: hello
}
