package server

import (
	"github.com/spritely-nfs/spritely/internal/hosts"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// UseResolver replaces DNS. Call it before the server is serving.
func (s *Server) UseResolver(r hosts.Resolver) { s.resolver, s.hostNames = r, hosts.NewNames(r) }

// Programs returns all that is served, so that tests cover new programs unasked.
func (s *Server) Programs() []*sunrpc.Program { return s.rpc.Mux.Programs() }
