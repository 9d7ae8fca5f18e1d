//go:build darwin || freebsd

package osfs

// watches is empty here, where nodes are not watchers.
type watches struct{}

func (*watches) close() {}
