package sunrpc

import "github.com/spritely-nfs/spritely/xdr"

// scratchHeadroom is left before scratch data, for the part of the reply that precedes it.
const scratchHeadroom = bufferSlack - 128

// Scratch returns size bytes of recycled, uncleared storage that the result may
// point into. It is valid until the reply is encoded or Scratch is called again.
// Opaque data that begins where it begins and fills most of it is sent without being copied.
func (r *Request) Scratch(size int) []byte {
	r.releaseScratch()
	r.scratch = newBuffer(size + bufferSlack)
	r.scratch.data = r.scratch.data[:scratchHeadroom+size]
	return r.scratch.data[scratchHeadroom : scratchHeadroom+size : scratchHeadroom+size]
}

func (r *Request) releaseScratch() {
	if r.scratch != nil {
		r.scratch.release()
		r.scratch = nil
	}
}

// encodeAroundScratch encodes all but the scratch data, and then moves that little
// to either side of the data.
func (r *Request) encodeAroundScratch(result xdr.Marshaler) (*buffer, error) {
	if r.scratch == nil {
		return encodeMessage(&r.encoder, &r.header, result, int(r.handler.lastSize.Load()))
	}
	frame := newBuffer(0)
	r.encoder.Reset(frame.data[:markSize])
	r.encoder.Omit(r.scratch.data[scratchHeadroom:])
	frame, err := finishMessage(&r.encoder, frame, &r.header, result)
	at, data := r.encoder.Omitted()
	if err != nil || data == nil {
		return frame, err
	}
	defer frame.release()
	before, after := frame.data[:at], frame.data[at:]
	reply, end := r.scratch, scratchHeadroom+len(data)
	// A waiting reply counts by its length, so a short one must not keep a large buffer.
	fills := sizeClass(len(data)+bufferSlack) == sizeClass(cap(reply.storage))
	if fills && len(before) <= scratchHeadroom && end+len(after) <= cap(reply.data) {
		reply.data = append(reply.data[scratchHeadroom-len(before):end], after...)
		copy(reply.data, before)
		reply.hold()
	} else {
		reply = newBuffer(len(frame.data) + len(data))
		reply.data = append(append(append(reply.data, before...), data...), after...)
	}
	markRecord(reply)
	return reply, nil
}
