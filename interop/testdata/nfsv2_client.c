/*
 * nfsv2_client HOST NETID DIR GROUP
 *
 * Calls every procedure of Sun's nfs_prot.x and mount.x through rpcgen's stubs,
 * and checks each result against the disk. DIR is an empty directory of this
 * machine, exported to GROUP, writable, with root not squashed.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "mount.h"
#include "nfs_prot.h"

#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))

/* CALL gives the result of a stub, and fails if the call itself did. */
#define CALL(stub, args) ({ \
	__auto_type result_ = stub(args, client); \
	if (!result_) \
		fail(__LINE__, clnt_sperror(client, #stub)); \
	result_; \
})

static char *host, *netid, *dir, *group;
static CLIENT *client;
static nfs_fh root;

static void fail(int line, const char *what)
{
	fprintf(stderr, "line %d: %s\n", line, what);
	exit(1);
}

static void connect_to(rpcprog_t program, rpcvers_t version)
{
	if (client)
		clnt_destroy(client);
	client = clnt_create(host, program, version, netid);
	if (!client)
		fail(__LINE__, clnt_spcreateerror(host));
	client->cl_auth = authunix_create_default();
}

/* with_mode returns attributes that set nothing else. */
static sattr with_mode(unsigned mode)
{
	sattr attributes;
	memset(&attributes, 0xff, sizeof attributes);
	attributes.mode = mode;
	return attributes;
}

static int same_handle(const nfs_fh *a, const nfs_fh *b)
{
	return memcmp(a, b, sizeof *a) == 0;
}

static int same_time(nfstime got, struct timespec want)
{
	return got.seconds == want.tv_sec && got.useconds == want.tv_nsec / 1000;
}

static int matches_disk(const fattr *got, ftype type, const char *path)
{
	struct stat want;
	return lstat(path, &want) == 0 && got->type == type && got->mode == want.st_mode &&
		got->nlink == want.st_nlink && got->uid == want.st_uid && got->gid == want.st_gid &&
		got->size == want.st_size && got->fileid != 0 &&
		same_time(got->mtime, want.st_mtim) && same_time(got->ctime, want.st_ctim);
}

static int exists(const char *path)
{
	struct stat unused;
	return lstat(path, &unused) == 0;
}

static int is_mounted(void)
{
	for (mountlist m = *CALL(mountproc_dump_1, NULL); m; m = m->ml_next)
		if (!strcmp(m->ml_directory, dir) && !strcmp(m->ml_hostname, host))
			return 1;
	return 0;
}

static int is_exported(exports list)
{
	for (; list; list = list->ex_next)
		for (groups g = list->ex_groups; g; g = g->gr_next)
			if (!strcmp(list->ex_dir, dir) && !strcmp(g->gr_name, group))
				return 1;
	return 0;
}

/* Version 2 of MOUNT has the procedures of version 1, so the same stubs serve. */
static void check_mount(rpcvers_t version)
{
	connect_to(MOUNTPROG, version);
	CALL(mountproc_null_1, NULL);
	CHECK(is_exported(*CALL(mountproc_export_1, NULL)));
	CHECK(is_exported(*CALL(mountproc_exportall_1, NULL)));

	char path[MNTPATHLEN], *missing = path;
	snprintf(path, sizeof path, "%s/missing", dir);
	CHECK(CALL(mountproc_mnt_1, &missing)->fhs_status == NFSERR_NOENT);
	CHECK(!is_mounted());

	fhstatus *mounted = CALL(mountproc_mnt_1, &dir);
	CHECK(mounted->fhs_status == 0);
	memcpy(&root, mounted->fhstatus_u.fhs_fhandle, sizeof root);
	CHECK(is_mounted());
	CALL(mountproc_umnt_1, &dir);
	CHECK(!is_mounted());

	CHECK(CALL(mountproc_mnt_1, &dir)->fhs_status == 0);
	CALL(mountproc_umntall_1, NULL);
	CHECK(!is_mounted());
}

static diropokres lookup(nfs_fh parent, char *name)
{
	diropres *found = CALL(nfsproc_lookup_2, (&(diropargs){parent, name}));
	CHECK(found->status == NFS_OK);
	return found->diropres_u.diropres;
}

static nfs_fh create(nfs_fh parent, char *name)
{
	diropres *made = CALL(nfsproc_create_2, (&(createargs){{parent, name}, with_mode(0640)}));
	CHECK(made->status == NFS_OK);
	return made->diropres_u.diropres.file;
}

static void check_volume(void)
{
	CALL(nfsproc_null_2, NULL);
	CALL(nfsproc_root_2, NULL);
	CALL(nfsproc_writecache_2, NULL);

	attrstat *top = CALL(nfsproc_getattr_2, &root);
	CHECK(top->status == NFS_OK && matches_disk(&top->attrstat_u.attributes, NFDIR, "."));

	struct statvfs want;
	CHECK(statvfs(".", &want) == 0);
	statfsres *result = CALL(nfsproc_statfs_2, &root);
	statfsokres *got = &result->statfsres_u.reply;
	CHECK(result->status == NFS_OK && got->tsize == NFS_MAXDATA);
	CHECK(got->bsize > 0 && got->blocks == want.f_blocks * want.f_frsize / got->bsize);
	CHECK(got->bavail <= got->bfree && got->bfree <= got->blocks);
}

static void check_data(void)
{
	enum { OFFSET = 3 };
	nfs_fh file = create(root, "data");
	diropokres found = lookup(root, "data");
	CHECK(same_handle(&found.file, &file) && found.attributes.mode == (NFSMODE_REG | 0640));
	CHECK(matches_disk(&found.attributes, NFREG, "data"));

	static char data[NFS_MAXDATA], stored[NFS_MAXDATA];
	for (size_t i = 0; i < sizeof data; i++)
		data[i] = i % 251;
	attrstat *after = CALL(nfsproc_write_2, (&(writeargs){.file = file, .offset = OFFSET, .data = {sizeof data, data}}));
	CHECK(after->status == NFS_OK && after->attrstat_u.attributes.size == OFFSET + sizeof data);
	CHECK(matches_disk(&after->attrstat_u.attributes, NFREG, "data"));
	FILE *disk = fopen("data", "rb");
	CHECK(disk && fseek(disk, OFFSET, SEEK_SET) == 0 && fread(stored, sizeof stored, 1, disk) == 1);
	CHECK(memcmp(stored, data, sizeof data) == 0);
	fclose(disk);

	/* A whole block, a short read that needs padding, and the end of the file. */
	unsigned skips[] = {0, sizeof data - 5, sizeof data};
	for (int i = 0; i < 3; i++) {
		readres *result = CALL(nfsproc_read_2, (&(readargs){file, OFFSET + skips[i], NFS_MAXDATA, 0}));
		readokres *got = &result->readres_u.reply;
		CHECK(result->status == NFS_OK && got->data.data_len == sizeof data - skips[i]);
		CHECK(got->data.data_len == 0 || memcmp(got->data.data_val, data + skips[i], got->data.data_len) == 0);
		CHECK(matches_disk(&got->attributes, NFREG, "data"));
	}

	after = CALL(nfsproc_setattr_2, (&(sattrargs){file, {0604, 12, 34, 100, {1000, 1}, {2000, 2}}}));
	fattr *set = &after->attrstat_u.attributes;
	CHECK(after->status == NFS_OK && matches_disk(set, NFREG, "data"));
	CHECK(set->mode == (NFSMODE_REG | 0604) && set->uid == 12 && set->gid == 34 && set->size == 100);
	CHECK(set->atime.seconds == 1000 && set->atime.useconds == 1);
	CHECK(set->mtime.seconds == 2000 && set->mtime.useconds == 2);

	CHECK(*CALL(nfsproc_remove_2, (&(diropargs){root, "data"})) == NFS_OK && !exists("data"));
	CHECK(*CALL(nfsproc_remove_2, (&(diropargs){root, "data"})) == NFSERR_NOENT);
	CHECK(CALL(nfsproc_lookup_2, (&(diropargs){root, "data"}))->status == NFSERR_NOENT);
	CHECK(CALL(nfsproc_getattr_2, &file)->status == NFSERR_STALE);
}

static void check_names(void)
{
	createargs directory = {{root, "dir"}, with_mode(0750)};
	diropres *made = CALL(nfsproc_mkdir_2, &directory);
	diropokres sub = made->diropres_u.diropres;
	CHECK(made->status == NFS_OK && sub.attributes.mode == (NFSMODE_DIR | 0750));
	CHECK(matches_disk(&sub.attributes, NFDIR, "dir"));
	CHECK(CALL(nfsproc_mkdir_2, &directory)->status == NFSERR_EXIST);

	nfs_fh file = create(root, "first");
	CHECK(*CALL(nfsproc_link_2, (&(linkargs){file, {root, "second"}})) == NFS_OK);
	CHECK(*CALL(nfsproc_rename_2, (&(renameargs){{root, "first"}, {sub.file, "moved"}})) == NFS_OK);
	diropokres moved = lookup(sub.file, "moved");
	CHECK(same_handle(&moved.file, &file) && moved.attributes.nlink == 2 && !exists("first"));
	CHECK(matches_disk(&moved.attributes, NFREG, "dir/moved") && matches_disk(&moved.attributes, NFREG, "second"));

	char target[] = "../dir//moved", stored[sizeof target + 1] = "";
	CHECK(*CALL(nfsproc_symlink_2, (&(symlinkargs){{root, "soft"}, target, with_mode(0777)})) == NFS_OK);
	CHECK(readlink("soft", stored, sizeof target) > 0 && !strcmp(stored, target));
	diropokres soft = lookup(root, "soft");
	CHECK(matches_disk(&soft.attributes, NFLNK, "soft"));
	readlinkres *text = CALL(nfsproc_readlink_2, &soft.file);
	CHECK(text->status == NFS_OK && !strcmp(text->readlinkres_u.data, target));

	CHECK(*CALL(nfsproc_rmdir_2, &directory.where) == NFSERR_NOTEMPTY);
	CHECK(*CALL(nfsproc_remove_2, (&(diropargs){sub.file, "moved"})) == NFS_OK);
	CHECK(*CALL(nfsproc_rmdir_2, &directory.where) == NFS_OK && !exists("dir"));
}

static void check_listing(void)
{
	enum { FILES = 50, COUNT = 256 };
	CHECK(mkdir("list", 0755) == 0);
	readdirargs args = {.dir = lookup(root, "list").file, .count = COUNT};
	for (int i = 0; i < FILES; i++) {
		char name[16];
		snprintf(name, sizeof name, "file-%d", i);
		create(args.dir, name);
	}

	int seen[FILES] = {0}, dots = 0;
	for (int pages = 0, eof = 0; !eof; pages++) {
		readdirres *page = CALL(nfsproc_readdir_2, &args);
		CHECK(page->status == NFS_OK && pages <= FILES);
		CHECK(xdr_sizeof((xdrproc_t)xdr_readdirres, page) <= COUNT);
		for (entry *e = page->readdirres_u.reply.entries; e; e = e->nextentry) {
			unsigned i;
			if (sscanf(e->name, "file-%u", &i) == 1 && i < FILES)
				seen[i]++;
			else
				CHECK((!strcmp(e->name, ".") || !strcmp(e->name, "..")) && ++dots);
			CHECK(e->fileid == lookup(args.dir, e->name).attributes.fileid);
			memcpy(args.cookie, e->cookie, sizeof args.cookie);
		}
		eof = page->readdirres_u.reply.eof;
	}
	CHECK(dots == 2);
	for (int i = 0; i < FILES; i++)
		CHECK(seen[i] == 1);
}

int main(int argc, char **argv)
{
	CHECK(argc == 5);
	host = argv[1], netid = argv[2], dir = argv[3], group = argv[4];
	CHECK(chdir(dir) == 0);

	check_mount(1);
	nfs_fh first = root;
	check_mount(2);
	CHECK(same_handle(&first, &root));

	connect_to(NFS_PROGRAM, NFS_VERSION);
	check_volume();
	check_data();
	check_names();
	check_listing();
	puts("ok");
	return 0;
}
