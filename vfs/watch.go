package vfs

// Watcher is a [Node] whose object can change behind the backend's back, and which
// can tell when that may have happened.
type Watcher interface {
	// Watch has changed called, from another goroutine, soon after any change to the
	// object's data, attributes or entries, whoever made it. It may be called with no
	// cause, and must not block. The watch outlives the node, and ends with stop.
	// Watch fails if there can be no more watches.
	Watch(changed func()) (stop func(), err error)
}
