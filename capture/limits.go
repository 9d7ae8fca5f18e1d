package capture

import (
	"time"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// The limits on memory. With every table full they come to about 15 MiB.
const (
	maxBlock      = 512 << 10 // a packet in a file, with its header
	maxInterfaces = 4096

	maxKept   = sunrpc.DefaultMaxRecord // of one message; a larger one is cut short
	maxRecord = 16 << 20                // a longer record means that the stream's place is lost
	maxReused = 32 << 10                // a larger message does not leave its lists for reuse

	maxConnections  = 2048
	maxStreamBytes  = 4 << 20  // of all records in progress and segments out of order
	maxHeldSegments = 2048     // behind one hole
	maxWindow       = 32 << 20 // a segment further from its stream's place starts it afresh

	maxDatagrams     = 256 // being reassembled
	maxDatagramBytes = 1 << 20
	maxFragments     = 256 // of one datagram

	maxPendingCalls  = 4096
	maxAnsweredCalls = 1024      // remembered to recognise repeats
	maxCallBytes     = 512 << 10 // of the paths that remembered calls hold

	maxFiles     = 16384
	maxFileBytes = 1 << 20 // of their paths
	maxPath      = 4096    // a longer path keeps its end
	maxDepth     = 128     // of the parents that are checked for renames
)

// How long things are waited for, by the capture's clock.
const (
	fragmentTimeout = 5 * time.Second
	segmentTimeout  = 30 * time.Second
	callTimeout     = 3 * time.Minute
)
