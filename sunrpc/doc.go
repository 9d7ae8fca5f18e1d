// Package sunrpc is ONC RPC version 2 (RFC 5531): a client and a server for any
// RPC program, over UDP and TCP.
//
// A program is described once, as a [Program] whose procedures are added with
// [Define]. The [Proc] that Define returns is used on both sides: [Proc.Call]
// calls it through a [Client], and [Proc.Handle] serves it from a [Mux].
//
// A socket carries calls both ways. A handler calls back through [Request.Peer],
// and the client answers from [ClientOptions.Mux].
//
// The server runs a procedure marked Mutates at most once for each call, however
// often that call is resent, while the reply stays in its cache. [Limits] lists
// the bounds on that cache and on everything else that a peer can use up.
//
// [CallHeader], [ReplyHeader] and [ReadRecord] serve programs that build or
// inspect messages themselves.
package sunrpc
