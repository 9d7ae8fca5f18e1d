package client

import "io/fs"

// FS returns a read-only view for package io/fs. It also implements [fs.StatFS],
// [fs.ReadDirFS], [fs.ReadFileFS] and [fs.ReadLinkFS].
func (c *Client) FS() fs.FS { return view{c} }

type view struct{ client *Client }

var _ interface {
	fs.StatFS
	fs.ReadDirFS
	fs.ReadFileFS
	fs.ReadLinkFS
} = view{}

func ifValid[T any](op, name string, call func(string) (T, error)) (zero T, _ error) {
	if !fs.ValidPath(name) {
		return zero, pathError(op, name, fs.ErrInvalid)
	}
	return call(name)
}

func (v view) Open(name string) (fs.File, error) {
	f, err := ifValid("open", name, v.client.Open)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (v view) Stat(name string) (fs.FileInfo, error) { return ifValid("stat", name, v.client.Stat) }

func (v view) Lstat(name string) (fs.FileInfo, error) { return ifValid("lstat", name, v.client.Lstat) }

func (v view) ReadDir(name string) ([]fs.DirEntry, error) {
	return ifValid("readdir", name, v.client.ReadDir)
}

func (v view) ReadFile(name string) ([]byte, error) { return ifValid("open", name, v.client.ReadFile) }

func (v view) ReadLink(name string) (string, error) {
	return ifValid("readlink", name, v.client.Readlink)
}
