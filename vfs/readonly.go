package vfs

// ReadOnlyNode is a [Changer] that refuses every change, for embedding in the
// nodes of a read-only backend.
type ReadOnlyNode struct{}

var _ Changer = ReadOnlyNode{}

// WriteAt returns ErrReadOnly.
func (ReadOnlyNode) WriteAt([]byte, int64) error { return ErrReadOnly }

// SetAttr returns ErrReadOnly.
func (ReadOnlyNode) SetAttr(Changes) error { return ErrReadOnly }

// Create returns ErrReadOnly.
func (ReadOnlyNode) Create(string, Spec) (Node, error) { return nil, ErrReadOnly }

// Link returns ErrReadOnly.
func (ReadOnlyNode) Link(string, Node) error { return ErrReadOnly }

// Remove returns ErrReadOnly.
func (ReadOnlyNode) Remove(string) error { return ErrReadOnly }

// RemoveDir returns ErrReadOnly.
func (ReadOnlyNode) RemoveDir(string) error { return ErrReadOnly }

// Rename returns ErrReadOnly.
func (ReadOnlyNode) Rename(string, Node, string) error { return ErrReadOnly }

// Sync succeeds, as there is nothing to save.
func (ReadOnlyNode) Sync() error { return nil }
