package remote

import (
	"context"
	"slices"

	"github.com/spritely-nfs/spritely/sunrpc"
)

// User is someone other than the mount's own user, for whom a call is made.
// It must not change once it is in use.
type User struct {
	UID, GID uint32
	Groups   []uint32 // only the first [sunrpc.MaxGroups] are sent
}

// Equal reports whether two users, either of which may be nil, are the same.
func (u *User) Equal(other *User) bool {
	return u == other || u != nil && other != nil && u.UID == other.UID && u.GID == other.GID && slices.Equal(u.Groups, other.Groups)
}

type userKey struct{}

// WithUser returns a context whose calls are made as that user, or with nil as the mount's own.
func WithUser(ctx context.Context, user *User) context.Context {
	if UserOf(ctx) == user {
		return ctx
	}
	return context.WithValue(ctx, userKey{}, user)
}

// UserOf returns what [WithUser] was given, or nil.
func UserOf(ctx context.Context) *User {
	user, _ := ctx.Value(userKey{}).(*User)
	return user
}

// withCredential keeps the mount's machine name, by which the server knows the holder.
func (l *link) withCredential(ctx context.Context) context.Context {
	user := UserOf(ctx)
	if user == nil {
		return ctx
	}
	sys := l.credential
	sys.UID, sys.GID, sys.Groups = user.UID, user.GID, user.Groups[:min(len(user.Groups), sunrpc.MaxGroups)]
	return sunrpc.WithCredential(ctx, sys.Credential())
}
