package server_test

import (
	"testing"
	"time"

	"github.com/spritely-nfs/spritely/nfsv2"
	"github.com/spritely-nfs/spritely/server"
	"github.com/spritely-nfs/spritely/sunrpc"
)

// The object of a permission test belongs to user 10 and group 20.
var (
	asRoot     = user(0, 0)
	asOwner    = user(10, 10, 30)
	asMember   = user(11, 11, 20)
	asOutsider = user(12, 12)
)

type attempt func(c *clientV2, h handleV2) nfsv2.Status

func reading(c *clientV2, h handleV2) nfsv2.Status   { return c.read(h, 0, 1).Status }
func writing(c *clientV2, h handleV2) nfsv2.Status   { return c.write(h, 0, "x").Status }
func linking(c *clientV2, h handleV2) nfsv2.Status   { return c.link(h, c.root, "link") }
func reopening(c *clientV2, _ handleV2) nfsv2.Status { return c.create(c.root, "it", size(0)).Status }
func searching(c *clientV2, h handleV2) nfsv2.Status { return c.lookup(h, "entry").Status }
func listing(c *clientV2, h handleV2) nfsv2.Status   { return c.readDir(h, 0, 1024).Status }
func removing(c *clientV2, h handleV2) nfsv2.Status  { return c.remove(h, "entry") }
func takingOut(c *clientV2, h handleV2) nfsv2.Status { return c.rename(h, "entry", c.root, "out") }
func relocating(c *clientV2, _ handleV2) nfsv2.Status {
	return c.rename(c.root, "it", c.newDir(c.root, "to"), "it")
}

func replacing(c *clientV2, h handleV2) nfsv2.Status {
	c.newFile(c.root, "mine", "")
	return c.rename(c.root, "mine", h, "entry")
}

func creating(settings ...setting) attempt {
	return func(c *clientV2, h handleV2) nfsv2.Status { return c.create(h, "new", settings...).Status }
}

func changing(settings ...setting) attempt {
	return func(c *clientV2, h handleV2) nfsv2.Status { return c.setAttr(h, settings...).Status }
}

func TestUnixPermissions(t *testing.T) {
	const dir, allowed, access, perm = nfsv2.ModeDir, nfsv2.OK, nfsv2.ErrAccess, nfsv2.ErrPerm
	now := uint32(time.Now().Unix())
	touch, device := changing(mtime(0, nfsv2.ServerTime)), creating(mode(nfsv2.ModeChar|0o666), size(0x103))
	for name, test := range map[string]struct {
		mode     uint32
		who      sunrpc.Auth
		try      attempt
		want     nfsv2.Status
		wantMode uint32 // afterwards, if it differs
	}{
		"root reads anything":             {0, asRoot, reading, allowed, 0},
		"owner reads despite the mode":    {0, asOwner, reading, allowed, 0},
		"owner writes despite the mode":   {0o444, asOwner, writing, allowed, 0},
		"owner's open obeys the mode":     {0o444, asOwner, reopening, access, 0},
		"executing is reading":            {0o711, asOutsider, reading, allowed, 0},
		"member reads":                    {0o640, asMember, reading, allowed, 0},
		"primary group counts":            {0o640, user(11, 20), reading, allowed, 0},
		"member gets only group bits":     {0o606, asMember, reading, access, 0},
		"outsider cannot read":            {0o660, asOutsider, reading, access, 0},
		"member cannot write":             {0o640, asMember, writing, access, 0},
		"outsider cannot truncate":        {0o664, asOutsider, changing(size(0)), access, 0},
		"outsider cannot open to empty":   {0o664, asOutsider, reopening, access, 0},
		"write clears set-id":             {0o6777, asMember, writing, allowed, 0o777},
		"truncation clears set-id":        {0o6777, asMember, changing(size(0)), allowed, 0o777},
		"write keeps the locking bit":     {0o2666, asMember, writing, allowed, 0},
		"root's write keeps set-id":       {0o6777, asRoot, writing, allowed, 0},
		"writer may drop set-id":          {0o4777, asMember, changing(mode(0o777)), allowed, 0o777},
		"reader may not drop set-id":      {0o4755, asMember, changing(mode(0o755)), perm, 0},
		"directory keeps set-gid":         {dir | 0o2777, asMember, changing(mode(0o777)), perm, 0},
		"only the owner sets a mode":      {0o666, asMember, changing(mode(0o777)), perm, 0},
		"set-gid needs the group":         {0o644, asOwner, changing(mode(0o6755)), allowed, 0o4755},
		"owner cannot give away":          {0o644, asOwner, changing(owner(11)), perm, 0},
		"root's chown clears set-id":      {0o6755, asRoot, changing(owner(11)), allowed, 0o755},
		"chgrp to one's own group":        {0o644, asOwner, changing(owner(10), group(30)), allowed, 0},
		"chgrp to another group":          {0o644, asOwner, changing(group(31)), perm, 0},
		"chgrp of another's file":         {0o666, asMember, changing(group(11)), perm, 0},
		"writer touches":                  {0o660, asMember, touch, allowed, 0},
		"writer touches by its own clock": {0o660, asMember, changing(atime(now, 0), mtime(now, 0)), allowed, 0},
		"writer cannot backdate":          {0o660, asMember, changing(atime(9, 0), mtime(9, 0)), perm, 0},
		"reader cannot touch":             {0o640, asMember, touch, access, 0},
		"link to a writable file":         {0o660, asMember, linking, allowed, 0},
		"link to a protected file":        {0o640, asMember, linking, perm, 0},
		"search needs x":                  {dir | 0o776, asOutsider, searching, access, 0},
		"search needs only x":             {dir | 0o771, asOutsider, searching, allowed, 0},
		"listing needs r":                 {dir | 0o773, asOutsider, listing, access, 0},
		"creating needs w":                {dir | 0o775, asOutsider, creating(), access, 0},
		"removing needs w":                {dir | 0o775, asOutsider, removing, access, 0},
		"removing needs no ownership":     {dir | 0o777, asOutsider, removing, allowed, 0},
		"moving a directory needs its w":  {dir | 0o775, asOutsider, relocating, access, 0},
		"sticky stops removal":            {dir | 0o1777, asOutsider, removing, perm, 0},
		"sticky stops moving out":         {dir | 0o1777, asOutsider, takingOut, perm, 0},
		"sticky stops replacing":          {dir | 0o1777, asOutsider, replacing, perm, 0},
		"sticky allows the entry's owner": {dir | 0o1777, asMember, removing, allowed, 0},
		"sticky allows its own owner":     {dir | 0o1777, asOwner, removing, allowed, 0},
		"user makes no device":            {dir | 0o777, asOwner, device, perm, 0},
		"root makes a device":             {dir | 0o777, asRoot, device, allowed, 0},
		"user makes a FIFO":               {dir | 0o777, asOwner, creating(mode(nfsv2.ModeFIFO)), allowed, 0},
	} {
		t.Run(name, func(t *testing.T) {
			c := serve(t, newMemFS(), trusting).mountV2()
			var h handleV2
			if test.mode&dir != 0 {
				h = c.newDir(c.root, "it", mode(test.mode), owner(10), group(20))
				c.newFile(h, "entry", "", owner(11))
			} else {
				h = c.newFile(c.root, "it", "data", mode(test.mode), owner(10), group(20))
			}
			equal(t, "status", test.try(c.as(test.who), h), test.want)
			if test.wantMode == 0 {
				test.wantMode = test.mode & 0o7777
			}
			equal(t, "mode", c.attr(h).Mode&0o7777, test.wantMode)
		})
	}
}

func TestSetGIDDirectoryPassesOnItsGroup(t *testing.T) {
	c := serve(t, newMemFS(), trusting).mountV2()
	dir := c.newDir(c.root, "shared", mode(0o2777), group(20))
	c = c.as(asOutsider)
	file, sub := c.attr(c.newFile(dir, "file", "", mode(0o2755))), c.attr(c.newDir(dir, "sub", mode(0o755)))
	equal(t, "file", [3]uint32{file.UID, file.GID, file.Mode & 0o7777}, [3]uint32{12, 20, 0o755})
	equal(t, "directory", [3]uint32{sub.UID, sub.GID, sub.Mode & 0o7777}, [3]uint32{12, 20, 0o2755})
}

func TestSquashing(t *testing.T) {
	const nobody = server.Nobody
	for name, test := range map[string]struct {
		rule server.Rule
		who  sunrpc.Auth
		want [2]uint32
	}{
		"root":           {server.Rule{}, asRoot, [2]uint32{nobody, nobody}},
		"group 0":        {server.Rule{}, user(5, 0), [2]uint32{5, nobody}},
		"also in 0":      {server.Rule{}, user(5, 6, 0), [2]uint32{5, 6}},
		"trusted root":   {trusting, asRoot, [2]uint32{0, 0}},
		"no credential":  {trusting, sunrpc.Auth{}, [2]uint32{nobody, nobody}},
		"minus one":      {trusting, user(1<<32-1, 1<<32-1), [2]uint32{nobody, nobody}},
		"all, to chosen": {server.Rule{AllSquash: true, AnonUID: new(uint32(8)), AnonGID: new(uint32(9))}, asOwner, [2]uint32{8, 9}},
	} {
		test.rule.ReadWrite = true
		c := serve(t, newMemFS(), test.rule).mountV2().as(test.who)
		attr := ok(t, c.create(c.root, "file", owner(0), group(0))).Attr
		equal(t, name, [2]uint32{attr.UID, attr.GID}, test.want)
	}
}

func TestCreatorKeepsItsRightsWhereTheOwnerIsFixed(t *testing.T) {
	spy := newSpy()
	spy.fixedOwner = true
	config := exporting(spy, server.Rule{ReadWrite: true})
	config.StateDir = t.TempDir()
	s := start(t, config)
	c := s.mountV2().as(asOwner)
	dir := c.newDir(c.root, "dir", mode(0o700))
	file := ok(t, c.create(dir, "file", mode(0o6700)))
	equal(t, "owner", file.Attr.UID, spyOwner)
	equal(t, "mode", file.Attr.Mode&0o7777, 0o700)
	succeeds(t, c.link(file.File, dir, "second"))
	succeeds(t, c.remove(dir, "file"))
	check(s.Close())

	c.via = start(t, config).dial(sunrpc.TCP).via
	equal(t, "the creator's WRITE", writing(c, file.File), nfsv2.OK)
	equal(t, "mode after asking for set-id", ok(t, c.setAttr(file.File, mode(0o6750))).Attr.Mode&0o7777, 0o750)
	equal(t, "another's WRITE", writing(c.as(asOutsider), file.File), nfsv2.ErrAccess)
	equal(t, "another's REMOVE", c.as(asOutsider).remove(dir, "second"), nfsv2.ErrAccess)
	equal(t, "the creator's REMOVE", c.remove(dir, "second"), nfsv2.OK)
}
