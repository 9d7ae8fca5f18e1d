package capture

const (
	markSize     = 4
	lastFragment = 1 << 31

	// searchSize is how much must be seen to recognise a record: its mark, and a
	// call as far as the length of its credential.
	searchSize = markSize + 32
)

// records is the state of cutting a stream into RPC records (RFC 5531, section 11).
type records struct {
	placed    bool // we know where records begin; otherwise we search
	isRPC     bool // a message has been found
	gap       bool // bytes were lost since the latest record began
	earlyGaps int  // to be counted if the stream turns out to be RPC

	// tail is part of a mark, or, in a search, bytes that may begin a record.
	tail    [searchSize]byte
	tailLen int

	latest stamp
	left   int  // of the current fragment
	last   bool // it ends its record
	size   int  // of the record's fragments so far
	kept   spool
	marks  Marks
}

// consume takes the next bytes of a stream.
func (d *Decoder) consume(s *stream, at stamp, p payload) {
	for data := p.bytes; len(data) > 0; {
		if !s.placed {
			data = d.search(s, data, p.size-len(p.bytes))
			continue
		}
		if s.size == 0 && s.tailLen == 0 {
			s.latest = at
		}
		s.latest.include(at)
		if s.left == 0 {
			data = d.readMark(s, data)
		} else {
			n := min(s.left, len(data))
			d.keep(s, data[:n])
			s.left -= n
			data = data[n:]
		}
		if s.placed && s.left == 0 && s.last {
			d.finishRecord(s)
		}
	}
}

func (d *Decoder) readMark(s *stream, data []byte) []byte {
	n := copy(s.tail[s.tailLen:markSize], data)
	if s.tailLen += n; s.tailLen < markSize {
		return data[n:]
	}
	mark, rest := be32(s.tail[:]), data[n:]
	length := int(mark &^ lastFragment)
	notMessage := s.size == 0 && length >= 8 && len(rest) >= 8 && be32(rest[4:]) > typeReply
	if length > maxRecord-s.size || notMessage {
		d.losePlace(s)
		s.gap = s.isRPC
		return rest
	}
	if s.size == 0 && s.gap {
		s.marks, s.gap = AfterGap, false
	}
	s.tailLen, s.left, s.last = 0, length, mark&lastFragment != 0
	s.size += length
	return rest
}

// keep stores the next bytes of a record. When memory is short, its first chunk
// still has room for the headers.
func (d *Decoder) keep(s *stream, data []byte) {
	if s.marks&CutShort != 0 {
		return
	}
	pool := &d.connections.pool
	room := min(maxKept-s.kept.len, max(maxStreamBytes-pool.used, chunkSize-s.kept.len, 0))
	if len(data) > room {
		data = data[:room]
		s.marks |= CutShort
		d.counters.Overflows++
	}
	pool.write(&s.kept, data)
}

// lose steps over n bytes that were not captured. The stream's place survives
// unless a mark was among them.
func (d *Decoder) lose(s *stream, at stamp, n int) {
	if !s.placed || n > s.left {
		d.losePlace(s)
		s.gap = s.gap || s.isRPC
		return
	}
	s.latest.include(at)
	s.marks |= CutShort
	if s.left -= n; s.left == 0 && s.last {
		d.finishRecord(s)
	}
}

// losePlace reports what there is of the current record, and starts a search.
func (d *Decoder) losePlace(s *stream) {
	if s.size > 0 {
		s.marks |= CutShort
		d.finishRecord(s)
	}
	s.placed, s.tailLen = false, 0
}

func (d *Decoder) finishRecord(s *stream) {
	message := payload{s.kept.appendTo(d.buffer), s.size}
	d.connections.pool.release(&s.kept)
	if d.recognise(&s.flow, message, s.isRPC) {
		d.counters.Gaps += s.earlyGaps
		s.isRPC, s.earlyGaps = true, 0
		d.decode(&s.flow, s.latest, message, s.marks)
	} else {
		s.gap = s.gap || s.isRPC
		s.placed = s.isRPC && message.cut() // too little of it was captured to tell
	}
	s.left, s.last, s.size, s.marks = 0, false, 0, 0
}

// search looks for the start of a record, and returns the bytes from there on.
// The missing bytes that follow data were cut from the capture.
func (d *Decoder) search(s *stream, data []byte, missing int) []byte {
	if s.tailLen > 0 {
		t := &d.connections
		t.joint = append(append(t.joint[:0], s.tail[:s.tailLen]...), data...)
		data, s.tailLen = t.joint, 0
	}
	i := 0
	for ; i+markSize+12 <= len(data); i++ {
		rest := data[i:]
		if be32(rest[markSize+4:]) > typeReply {
			continue
		}
		mark := be32(rest)
		length := int(mark &^ lastFragment)
		if length < 20 || length > maxRecord {
			continue
		}
		message := payload{rest[markSize:], 0}.upTo(length)
		if len(rest) < searchSize && message.cut() && missing == 0 {
			break // the next segment will tell
		}
		// File data and attributes can look like a reply, so an unexpected one
		// must at least be a whole record.
		doubtful := isReply(message.bytes) && (mark&lastFragment == 0 || length > maxKept)
		if d.recognise(&s.flow, message, false) && (!doubtful || d.callOf(&s.flow, be32(message.bytes)) != nil) {
			s.placed = true
			return rest
		}
	}
	s.tailLen = copy(s.tail[:], data[i:])
	return nil
}
