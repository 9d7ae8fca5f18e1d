package simnet

import "net/netip"

// Packet is a datagram, or a piece of a stream, as it is sent.
type Packet struct {
	From, To netip.AddrPort
	Data     []byte // valid only during the call
	Lost     bool   // to Loss, a full queue or a partition
}

// Tap has see called for each packet. The network is locked meanwhile, so see must not use it.
func (n *Network) Tap(see func(Packet)) { n.change(func() { n.tap = see }) }

func (n *Network) show(p Packet) {
	if n.tap != nil {
		n.tap(p)
	}
}
