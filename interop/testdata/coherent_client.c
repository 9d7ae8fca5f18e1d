/*
 * coherent_client HOST NETID DIR
 *
 * Exchanges every procedure of nqnfs.x, snfs.x and extension.x through rpcgen's
 * codecs, and checks the results against the disk. DIR is an empty directory of this
 * machine, exported writable with root not squashed.
 *
 * The library's clients cannot take a call on their own socket, so this program
 * moves the messages itself.
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "extension.h"
#include "mount.h"
#include "nqnfs.h"
#include "snfs.h"

#define CHECK(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))

/* SEND begins a call, RESULT waits for its reply, and CALL does both. */
#define SEND(from, program, procedure, type, ...) \
	send_call(from, program##_PROGRAM, program##_VERSION, procedure, (xdrproc_t)xdr_##type, &(type){__VA_ARGS__})
#define RESULT(from, type) ({ type result_ = {0}; receive_reply(from, (xdrproc_t)xdr_##type, &result_); result_; })
#define CALL(from, program, procedure, result, type, ...) \
	({ SEND(from, program, procedure, type, __VA_ARGS__); RESULT(from, result); })

/* NQ, SNFS_DO and EXT make a call that must succeed, and give the body of its result. */
#define NQ(from, name, result, kind, ...) ({ \
	nq_##result##res r_ = CALL(from, NQNFS, NQPROC_##name, nq_##result##res, nq_##kind##args, __VA_ARGS__); \
	CHECK(r_.status == NQ_OK); \
	r_.nq_##result##res_u; \
})
#define SNFS_DO(from, name, result, type, ...) ({ \
	snfs_##result##res r_ = CALL(from, SNFS, SNFSPROC_##name, snfs_##result##res, type, __VA_ARGS__); \
	CHECK(r_.status == SNFS_OK); \
	r_; \
})
#define EXT(from, name, result, type, ...) ({ \
	type args_ = __VA_ARGS__; \
	send_call(from, EXT_PROGRAM, EXT_VERSION, EXTPROC_##name, (xdrproc_t)xdr_##type, &args_); \
	ext_##result##res r_ = RESULT(from, ext_##result##res); \
	CHECK(r_.status == EXT_OK); \
	r_.ext_##result##res_u; \
})

typedef struct {
	int socket;
	AUTH *auth;
	uint32_t xid;
} peer;

static const nq_request none = {NQ_NONE}, reading = {NQ_READ, {30}}, writing = {NQ_WRITE, {30}};
static char *host, buffer[1 << 16];
static int stream;
static peer alice, bob;
static nq_fh root;

static void fail(int line, const char *what)
{
	fprintf(stderr, "line %d: %s\n", line, what);
	exit(1);
}

static peer connect_as(char *machine, uint32_t first_xid)
{
	struct sockaddr_in server = {.sin_family = AF_INET, .sin_port = htons(2049)};
	struct timeval patience = {.tv_sec = 10};
	peer p = {socket(AF_INET, stream ? SOCK_STREAM : SOCK_DGRAM, 0), authunix_create(machine, 0, 0, 0, NULL), first_xid};
	CHECK(inet_pton(AF_INET, host, &server.sin_addr) == 1);
	CHECK(setsockopt(p.socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0);
	CHECK(connect(p.socket, (struct sockaddr *)&server, sizeof server) == 0);
	return p;
}

/* transmit sends what x has encoded, which follows room for a record mark. */
static void transmit(peer *p, XDR *x)
{
	uint32_t length = xdr_getpos(x), mark = htonl(length | 1u << 31);
	memcpy(buffer, &mark, 4);
	length += stream ? 4 : 0;
	CHECK(send(p->socket, buffer + (stream ? 0 : 4), length, 0) == length);
}

/* receive sets x to decode the next message, and returns its length. */
static unsigned receive(peer *p, XDR *x)
{
	uint32_t length = sizeof buffer;
	if (stream) {
		CHECK(recv(p->socket, &length, 4, MSG_WAITALL) == 4);
		length = ntohl(length) ^ 1u << 31; /* BSD needs each message in one fragment */
		CHECK(length <= sizeof buffer);
	}
	ssize_t got = recv(p->socket, buffer, length, stream ? MSG_WAITALL : 0);
	CHECK(got >= 8);
	xdrmem_create(x, buffer, got, XDR_DECODE);
	return got;
}

static void send_call(peer *p, rpcprog_t program, rpcvers_t version, rpcproc_t procedure, xdrproc_t codec, void *args)
{
	struct rpc_msg call = {.rm_xid = ++p->xid, .rm_direction = CALL};
	call.rm_call = (struct call_body){2, program, version, procedure, p->auth->ah_cred, p->auth->ah_verf};
	XDR x;
	xdrmem_create(&x, buffer + 4, sizeof buffer - 4, XDR_ENCODE);
	CHECK(xdr_callmsg(&x, &call) && codec(&x, args));
	transmit(p, &x);
}

static void receive_reply(peer *p, xdrproc_t codec, void *result)
{
	XDR x;
	unsigned length;
	do
		length = receive(p, &x);
	while (buffer[7] == CALL); /* a recall that was sent again */
	struct rpc_msg reply = {0};
	reply.acpted_rply.ar_results.where = result;
	reply.acpted_rply.ar_results.proc = codec;
	CHECK(xdr_replymsg(&x, &reply) && reply.rm_xid == p->xid && xdr_getpos(&x) == length);
	CHECK(reply.rm_reply.rp_stat == MSG_ACCEPTED && reply.acpted_rply.ar_stat == SUCCESS);
}

/* receive_call returns the xid of the server's next call, which must be that one. */
static uint32_t receive_call(peer *p, rpcprog_t program, rpcvers_t version, rpcproc_t procedure, xdrproc_t codec, void *args)
{
	XDR x;
	unsigned length = receive(p, &x);
	struct rpc_msg call = {0};
	CHECK(xdr_callmsg(&x, &call) && codec(&x, args) && xdr_getpos(&x) == length);
	CHECK(call.rm_call.cb_prog == program && call.rm_call.cb_vers == version && call.rm_call.cb_proc == procedure);
	CHECK(call.rm_call.cb_cred.oa_flavor == AUTH_SYS);
	return call.rm_xid;
}

static void send_reply(peer *p, uint32_t xid, xdrproc_t codec, void *result)
{
	struct rpc_msg reply = {.rm_xid = xid, .rm_direction = REPLY};
	reply.acpted_rply.ar_results.where = result;
	reply.acpted_rply.ar_results.proc = codec;
	XDR x;
	xdrmem_create(&x, buffer + 4, sizeof buffer - 4, XDR_ENCODE);
	CHECK(xdr_replymsg(&x, &reply));
	transmit(p, &x);
}

/* with_mode returns attributes that set nothing else. */
static nq_sattr with_mode(unsigned mode)
{
	nq_sattr attr;
	memset(&attr, 0xff, sizeof attr);
	attr.mode = mode;
	return attr;
}

static int matches_disk(nq_fattr got, const char *path)
{
	struct stat want;
	return lstat(path, &want) == 0 && got.mode == want.st_mode && got.nlink == want.st_nlink &&
	       got.uid == want.st_uid && got.gid == want.st_gid && got.size == (uint64_t)want.st_size &&
	       got.mtime.seconds == want.st_mtim.tv_sec && got.mtime.nanoseconds == want.st_mtim.tv_nsec &&
	       got.rev == want.st_ctim.tv_sec * 1000000ull + want.st_ctim.tv_nsec / 1000;
}

static int is_cachable(nq_lease lease, unsigned type)
{
	return lease.type == type && lease.nq_lease_u.grant.cachable && lease.nq_lease_u.grant.duration == 30;
}

static nq_fh create(char *name)
{
	nq_createok made = NQ(&alice, CREATE, create, create, none, {root, name}, with_mode(0640)).ok;
	CHECK(matches_disk(made.attr, name) && made.attr.mode == (S_IFREG | 0640));
	return made.file;
}

static void check_data(void)
{
	const uint64_t far = 5ull << 30;
	nq_fh file = create("data");
	nq_writeok wrote = NQ(&alice, WRITE, write, write, writing, file, far, FALSE, {3, "abc"}).ok;
	CHECK(is_cachable(wrote.lease, NQ_WRITE) && wrote.attr.size == far + 3 && wrote.rev == wrote.attr.rev);
	CHECK(NQ(&alice, WRITE, write, write, none, file, 0, TRUE, {2, "de"}).ok.rev > wrote.rev);

	nq_readok got = NQ(&alice, READ, read, read, reading, file, far, 100).ok;
	CHECK(is_cachable(got.lease, NQ_READ) && got.data.data_len == 5 && !memcmp(got.data.data_val, "abcde", 5));
	CHECK(matches_disk(got.attr, "data"));

	nq_writeok set = NQ(&alice, SETATTR, write, setattr, none, file, with_mode(0600)).ok;
	CHECK(set.attr.mode == (S_IFREG | 0600) && set.rev == set.attr.rev && set.rev > got.attr.rev);
	CHECK(matches_disk(NQ(&alice, GETATTR, attr, file, none, file).ok.attr, "data"));
	CHECK(NQ(&alice, ACCESS, status, access, none, file, TRUE, TRUE, FALSE).lease.type == NQ_NONE);

	nq_statfsok volume = NQ(&alice, STATFS, statfs, file, none, root).ok;
	CHECK(volume.tsize == 8192 && volume.blocks > 0 && volume.blocks >= volume.bfree && volume.files >= volume.ffree);
}

static void check_names(void)
{
	nq_fh file = create("first");
	nq_createok made = NQ(&alice, MKDIR, create, create, none, {root, "dir"}, with_mode(0750)).ok;
	nq_fh dir = made.file;
	CHECK(made.attr.type == NQ_DIR && matches_disk(made.attr, "dir"));
	NQ(&alice, LINK, status, link, none, file, {dir, "link"});
	NQ(&alice, RENAME, status, rename, none, {root, "first"}, {dir, "moved"});
	NQ(&alice, SYMLINK, status, symlink, none, {dir, "symlink"}, "moved", with_mode(0777));

	nq_lookupok found = NQ(&alice, LOOKUP, lookup, lookup, reading, 30, {dir, "symlink"}).ok;
	CHECK(is_cachable(found.lease, NQ_READ) && is_cachable(found.filelease, NQ_READ) && matches_disk(found.attr, "dir/symlink"));
	CHECK(!strcmp(NQ(&alice, READLINK, readlink, file, none, found.file).ok.target, "moved"));

	nq_readdirok plain = NQ(&alice, READDIR, readdir, readdir, none, dir, 0, 4096).ok;
	nq_readdirlookok rich = NQ(&alice, READDIRLOOK, readdirlook, readdirlook, none, dir, 0, 4096, 30).ok;
	nq_entry *twin = plain.entries;
	int count = 0;
	for (nq_lookentry *e = rich.entries; e; e = e->next, twin = twin->next, count++) {
		char path[300];
		snprintf(path, sizeof path, "dir/%s", e->name);
		CHECK(twin && !strcmp(twin->name, e->name) && twin->fileid == e->fileid && twin->cookie == e->cookie);
		CHECK(matches_disk(e->attr, path) && e->grant.cachable && e->grant.rev == e->attr.rev);
	}
	CHECK(count == 5 && !twin && plain.eof && rich.eof);

	for (char **name = (char *[]){"link", "moved", "symlink", NULL}; *name; name++)
		NQ(&alice, REMOVE, status, remove, none, {dir, *name});
	NQ(&alice, RMDIR, status, remove, none, {root, "dir"});
	CHECK(access("dir", F_OK) != 0);
	CHECK(CALL(&alice, NQNFS, NQPROC_LOOKUP, nq_lookupres, nq_lookupargs, reading, 30, {root, "dir"}).status == 2);
}

static void check_eviction(void)
{
	nq_fh file = create("leased"), evicted;
	nq_getleaseok lease = NQ(&alice, GETLEASE, getlease, getlease, none, file, NQ_WRITE, 600).ok;
	CHECK(lease.grant.cachable && lease.grant.duration == 60 && matches_disk(lease.attr, "leased"));

	SEND(&bob, NQNFS, NQPROC_READ, nq_readargs, reading, file, 0, 100);
	receive_call(&alice, NQNFS_PROGRAM, NQNFS_VERSION, NQPROC_EVICTED, (xdrproc_t)xdr_nq_fh, &evicted);
	CHECK(!memcmp(&evicted, &file, sizeof file));
	NQ(&alice, WRITE, write, write, none, file, 0, FALSE, {7, "delayed"});
	SEND(&alice, NQNFS, NQPROC_VACATED, nq_fileargs, none, file);

	nq_readok got = RESULT(&bob, nq_readres).nq_readres_u.ok;
	CHECK(got.data.data_len == 7 && !memcmp(got.data.data_val, "delayed", 7));
	CHECK(got.lease.type == NQ_READ && !got.lease.nq_lease_u.grant.cachable);
}

static void check_snfs(void)
{
	nq_fh made = create("opened");
	snfs_fh file;
	memcpy(&file, &made, sizeof file);
	peer writer = connect_as("writer", 3000), reader = connect_as("reader", 4000);

	snfs_openok first = SNFS_DO(&writer, OPEN, open, snfs_openargs, file, SNFS_WRITING, FALSE, 1).snfs_openres_u.ok;
	CHECK(first.cache_enabled && !first.inconsistent && first.current_version > first.previous_version);
	CHECK(first.current_version == first.attr.ctime.seconds * 1000000ull + first.attr.ctime.microseconds);
	SNFS_DO(&writer, CLOSE, status, snfs_closeargs, file, SNFS_WRITING, FALSE, 2);

	SEND(&reader, SNFS, SNFSPROC_OPEN, snfs_openargs, file, SNFS_READING, FALSE, 1);
	snfs_callbackargs demand;
	uint32_t xid = receive_call(&writer, SNFS_PROGRAM, SNFS_VERSION, SNFSPROC_CALLBACK, (xdrproc_t)xdr_snfs_callbackargs, &demand);
	CHECK(!memcmp(&demand.file, &file, sizeof file) && demand.writeback && !demand.relinquish);
	CHECK(SNFS_DO(&writer, WRITEBACK, attr, snfs_writebackargs, file, 2, 3, {3, "abc"}).snfs_attrres_u.attr.size == 5);
	send_reply(&writer, xid, (xdrproc_t)xdr_snfs_callbackres, &(snfs_callbackres){0});
	snfs_openok second = RESULT(&reader, snfs_openres).snfs_openres_u.ok;
	CHECK(second.cache_enabled && second.attr.size == 5 && second.current_version > first.current_version);
	CHECK(CALL(&writer, SNFS, SNFSPROC_WRITEBACK, snfs_attrres, snfs_writebackargs, file, 0, 4, {1, "x"}).status == SNFS_EXPIRED);

	snfs_fh any = file;
	send_call(&writer, SNFS_PROGRAM, SNFS_VERSION, SNFSPROC_KEEPALIVE, (xdrproc_t)xdr_snfs_fh, &any);
	snfs_keepaliveok alive = RESULT(&writer, snfs_keepaliveres).snfs_keepaliveres_u.ok;
	CHECK(alive.session.epoch == first.session.epoch && alive.session.id == first.session.id && alive.session.term == 30 && !alive.reopen);

	/* The server has not restarted, so it restores nothing. */
	snfs_openfile open = {file, SNFS_READING};
	CHECK(CALL(&writer, SNFS, SNFSPROC_REOPEN, snfs_reopenres, snfs_reopenargs, any, {1, &open}, FALSE, 5, first.session.epoch).status == SNFS_EXPIRED);
	CHECK(SNFS_DO(&writer, REOPEN, reopen, snfs_reopenargs, any, {0, NULL}, TRUE, 6, first.session.epoch).snfs_reopenres_u.session.id == first.session.id);

	send_call(&reader, SNFS_PROGRAM, SNFS_VERSION, SNFSPROC_GOODBYE, (xdrproc_t)xdr_snfs_fh, &any);
	CHECK(RESULT(&reader, snfs_statusres).status == SNFS_OK);
	CHECK(SNFS_DO(&writer, OPEN, open, snfs_openargs, file, SNFS_WRITING, FALSE, 7).snfs_openres_u.ok.cache_enabled);
}

static ext_fh for_extension(nq_fh handle)
{
	ext_fh same;
	memcpy(&same, &handle, sizeof same);
	return same;
}

static int ext_matches_disk(ext_fattr got, const char *path)
{
	nq_fattr same;
	_Static_assert(sizeof same == sizeof got, "the attributes are those of NQNFS");
	memcpy(&same, &got, sizeof same);
	return matches_disk(same, path);
}

static int disk_has(const char *path, off_t offset, const char *want)
{
	char got[16] = "";
	FILE *file = fopen(path, "r");
	CHECK(file && pread(fileno(file), got, sizeof got - 1, offset) >= 0 && fclose(file) == 0);
	return !strcmp(got, want);
}

static void check_leased_write_back(void)
{
	const uint64_t far = 5ull << 30;
	const ext_time then = {1000000000, 123456789};
	nq_fh made = create("delayed");
	ext_fh file = for_extension(made);
	CHECK(CALL(&alice, EXT, EXTPROC_WRITEBACK, ext_writebackres, ext_writebackargs, file, FALSE, 0, 0, 0, then, 0, {1, "x"}).status == EXT_EXPIRED);

	uint64_t rev = NQ(&alice, GETLEASE, getlease, getlease, none, made, NQ_WRITE, 30).ok.attr.rev;
	ext_writebackok refused = EXT(&alice, WRITEBACK, writeback, ext_writebackargs, {file, FALSE, 0, rev - 1, 0, then, 0, {1, "x"}}).ok;
	CHECK(refused.changed && refused.before == rev && refused.attr.size == 0 && ext_matches_disk(refused.attr, "delayed"));

	ext_writebackok first = EXT(&alice, WRITEBACK, writeback, ext_writebackargs, {file, FALSE, 0, rev, 0, then, far, {3, "abc"}}).ok;
	CHECK(!first.changed && first.before == rev && first.duration > 0 && first.attr.size == far + 3);
	ext_writebackok second = EXT(&alice, WRITEBACK, writeback, ext_writebackargs, {file, FALSE, 0, rev, 0, then, far + 3, {2, "de"}}).ok;
	CHECK(!second.changed && second.before == first.attr.rev && ext_matches_disk(second.attr, "delayed"));
	CHECK(!memcmp(&second.attr.mtime, &then, sizeof then) && disk_has("delayed", far, "abcde"));
}

static void check_opened_write_back(void)
{
	nq_fh made = create("kept");
	nq_fattr before = NQ(&alice, WRITE, write, write, none, made, 0, FALSE, {2, "ab"}).ok.attr;
	ext_fh file = for_extension(made);
	peer writer = connect_as("keeper", 5000);

	ext_openok open = EXT(&writer, OPEN, open, ext_openargs, {file, SNFS_WRITING, FALSE, 1}).ok;
	CHECK(open.cache_enabled && !open.inconsistent && open.session.term == 30 && open.attr.size == 2);
	CHECK(open.current_version == before.rev && open.previous_version == before.rev && matches_disk(before, "kept"));
	CHECK(open.attr.ctime.seconds * 1000000ull + open.attr.ctime.microseconds == before.rev);

	ext_writebackok wrote = EXT(&writer, WRITEBACK, writeback, ext_writebackargs, {file, TRUE, 2, before.rev, 2, {7, 8}, 1, {2, "cd"}}).ok;
	CHECK(!wrote.changed && wrote.duration == 0 && wrote.attr.mtime.seconds == 7 && wrote.attr.mtime.nanoseconds == 8);
	CHECK(ext_matches_disk(wrote.attr, "kept") && disk_has("kept", 0, "acd"));
}

static void check_questions(void)
{
	nq_fh made = create("asked");
	ext_fh file = for_extension(made), top = for_extension(root);
	send_call(&alice, EXT_PROGRAM, EXT_VERSION, EXTPROC_NULL, (xdrproc_t)xdr_void, NULL);
	receive_reply(&alice, (xdrproc_t)xdr_void, NULL);
	CHECK(EXT(&alice, ACCESS, access, ext_fh, file).rights == (EXT_READ | EXT_WRITE));
	CHECK(EXT(&alice, ACCESS, access, ext_fh, top).rights == (EXT_READ | EXT_WRITE | EXT_EXECUTE));

	nq_sattr flagged = with_mode(0640);
	flagged.flags = 1;
	CHECK(CALL(&alice, NQNFS, NQPROC_SETATTR, nq_writeres, nq_setattrargs, none, made, flagged).status == 1);
	uint32_t failed = alice.xid;
	CHECK(CALL(&alice, EXT, EXTPROC_EXPLAIN, ext_explainres, ext_explainargs, top, failed).status == EXT_OPNOTSUPP);
	CHECK(CALL(&alice, EXT, EXTPROC_EXPLAIN, ext_explainres, ext_explainargs, top, failed - 1).status == EXT_OK);

	ext_statusok status = EXT(&bob, STATUS, status, ext_fh, top).ok;
	CHECK(labs(status.now.seconds - time(NULL)) <= 2 && status.tick < 1000000000 && !status.maps_users);
	unsigned memory = status.memory;
	CHECK(status.wait == EXT_NOT_WAITING && status.seconds == 0 && !*status.holder);

	/* Alice sits on a lease until Bob has been told that he waits for her. */
	NQ(&alice, GETLEASE, getlease, getlease, none, made, NQ_WRITE, 30);
	peer blocked = connect_as("bob", 6000);
	blocked.auth = bob.auth;
	SEND(&blocked, NQNFS, NQPROC_GETATTR, nq_fileargs, none, made);
	for (int tries = 0; tries < 50 && status.wait == EXT_NOT_WAITING; tries++) {
		usleep(100000);
		status = EXT(&bob, STATUS, status, ext_fh, top).ok;
	}
	CHECK(status.wait == EXT_FOR_RECALL && status.seconds > 0 && !strcmp(status.holder, host));
	CHECK(status.memory >= memory + 100); /* the server is new, so its memory still grows */
	SEND(&alice, NQNFS, NQPROC_VACATED, nq_fileargs, none, made);
	CHECK(RESULT(&blocked, nq_attrres).status == NQ_OK);
}

int main(int argc, char **argv)
{
	CHECK(argc == 4 && chdir(argv[3]) == 0);
	host = argv[1], stream = !strcmp(argv[2], "tcp");
	alice = connect_as("alice", 1000), bob = connect_as("bob", 2000);

	send_call(&alice, MOUNTPROG, MOUNTVERS, MOUNTPROC_MNT, (xdrproc_t)xdr_dirpath, &argv[3]);
	fhstatus mounted = RESULT(&alice, fhstatus);
	CHECK(mounted.fhs_status == 0);
	memcpy(&root, mounted.fhstatus_u.fhs_fhandle, sizeof root);

	send_call(&alice, NQNFS_PROGRAM, NQNFS_VERSION, NQPROC_NULL, (xdrproc_t)xdr_void, NULL);
	receive_reply(&alice, (xdrproc_t)xdr_void, NULL);
	check_data();
	check_names();
	check_eviction();
	check_snfs();
	check_leased_write_back();
	check_opened_write_back();
	check_questions();
	puts("ok");
	return 0;
}
