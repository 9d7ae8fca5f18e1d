// Package capture decodes ONC RPC traffic from captured packets, as a stream.
//
// A [Reader] takes packets from a pcap or pcapng file. A [Decoder] takes packets
// from anywhere, reassembles IP fragments and TCP streams, recognises RPC by its
// content on any port, pairs replies with calls and learns the paths of file
// handles. It decodes the bodies of portmap, MOUNT, NFS versions 2 and 3, SNFS,
// NQNFS and Spritely's extension program, and only names other programs.
//
// Memory is bounded whatever the input holds. When a table is full its oldest
// entries make room, and [Counters] says so.
package capture
