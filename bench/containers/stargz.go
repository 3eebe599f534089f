// Debian packages stargz-snapshotter as a library, without its daemon. This serves that library
// with its default settings.
//
//	stargz ROOT SOCKET REGISTRY
package main

import (
	"context"
	"log"
	"net"
	"os"

	api "github.com/containerd/containerd/api/services/snapshots/v1"
	"github.com/containerd/containerd/contrib/snapshotservice"
	"github.com/containerd/stargz-snapshotter/service"
	"github.com/containerd/stargz-snapshotter/service/resolver"
	"google.golang.org/grpc"
)

func main() {
	root, socket, registry := os.Args[1], os.Args[2], os.Args[3]
	var config service.Config
	config.ResolverConfig.Host = map[string]resolver.HostConfig{
		registry: {Mirrors: []resolver.MirrorConfig{{Host: registry, Insecure: true}}},
	}
	snapshotter, err := service.NewStargzSnapshotterService(context.Background(), root, &config)
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("unix", socket)
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer()
	api.RegisterSnapshotsServer(server, snapshotservice.FromSnapshotter(snapshotter))
	log.Print("serving")
	log.Fatal(server.Serve(listener))
}
